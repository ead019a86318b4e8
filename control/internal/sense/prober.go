package sense

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	mathrand "math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// probeLifetime is longer than any estimator waits.
	probeLifetime = 15 * time.Second
	// A flood of other replies must not hold up the sensor.
	maxRepliesAtOnce = 512
	reopenInterval   = 5 * time.Second
)

// prober sends echo requests to all targets, and matches the replies. It is not safe for concurrent use.
type prober struct {
	// families holds IPv4 and IPv6. A socket is opened when it is first needed.
	families [2]struct {
		socket *socket
		err    error
		tried  time.Time
	}
	// The identifier is constant so that a firewall on the way keeps one state for each target.
	id          uint16
	outstanding map[nonce]probe
	swept       time.Time
}

// probe is an echo request that has not been answered.
type probe struct {
	target   netip.Addr
	sequence uint64
	sent     time.Time
	answer   func(sequence uint64, rtt float64)
}

func newProber() *prober {
	return &prober{id: uint16(mathrand.Uint32()), outstanding: map[nonce]probe{}}
}

func (p *prober) socket(ipv6 bool) (*socket, error) {
	family := &p.families[0]
	if ipv6 {
		family = &p.families[1]
	}
	if family.socket == nil && time.Since(family.tried) > reopenInterval {
		family.socket, family.err = openSocket(ipv6)
		family.tried = time.Now()
	}
	return family.socket, family.err
}

// send probes a target. A later [prober.receive] calls answer at most once, with the round trip in seconds.
func (p *prober) send(target netip.Addr, sequence uint64, answer func(sequence uint64, rtt float64)) error {
	target = target.Unmap().WithZone("")
	socket, err := p.socket(target.Is6())
	if err != nil {
		return err
	}
	var payload nonce
	_, _ = rand.Read(payload[:]) // it never fails
	message := echoRequest(target.Is6(), p.id, uint16(sequence), payload)
	sent := time.Now()
	// A full queue on this host is a lost probe like any other.
	if err := socket.send(message, target); err != nil && !errors.Is(err, unix.ENOBUFS) {
		return fmt.Errorf("probe %s: %w", target, err)
	}
	p.outstanding[payload] = probe{target, sequence, sent, answer}
	return nil
}

// receive reads the replies that have arrived. The kernel has timed them, so they may have waited.
func (p *prober) receive() {
	for i, family := range p.families {
		for n := 0; family.socket != nil && n < maxRepliesAtOnce; n++ {
			packet, from, at := family.socket.receive()
			if packet == nil {
				break
			}
			if payload, ok := parseEchoReply(i == 1, packet); ok {
				p.match(payload, from, at, time.Now())
			}
		}
	}
	if now := time.Now(); now.Sub(p.swept) > time.Second {
		maps.DeleteFunc(p.outstanding, func(_ nonce, sent probe) bool { return now.Sub(sent.sent) > probeLifetime })
		p.swept = now
	}
}

func (p *prober) match(payload nonce, from netip.Addr, at, now time.Time) {
	sent, ok := p.outstanding[payload]
	if !ok || from != sent.target {
		return
	}
	delete(p.outstanding, payload)
	// The kernel's timestamp is of the wall clock, and is no use if that has been set since the probe left.
	if step := now.Round(0).Sub(sent.sent) - now.Sub(sent.sent); step.Abs() < 2*time.Millisecond {
		sent.answer(sent.sequence, at.Round(0).Sub(sent.sent).Seconds())
	}
}

func (p *prober) close() {
	for _, family := range p.families {
		if family.socket != nil {
			family.socket.close()
		}
	}
}
