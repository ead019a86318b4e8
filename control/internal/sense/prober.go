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

// prober sends requests to all targets, and matches the replies. It is not safe for concurrent use.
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

// probe is a request that has not been answered.
type probe struct {
	target netip.Addr
	sent   time.Time
	answer answerFunc
}

// answerFunc takes a reply's round trip and, from a timestamp reply, the target's clock. Both are in seconds.
type answerFunc func(rtt, clock float64)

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

// echo probes a target. A later [prober.receive] calls answer at most once.
func (p *prober) echo(target netip.Addr, sequence uint16, answer answerFunc) error {
	payload := newNonce()
	return p.send(target, echoRequest(target.Is6(), p.id, sequence, payload), payload, answer)
}

// timestamp is like echo, for an IPv4 target.
func (p *prober) timestamp(target netip.Addr, answer answerFunc) error {
	message, carried := timestampQuery(p.id, newNonce())
	return p.send(target, message, carried, answer)
}

func newNonce() (n nonce) {
	_, _ = rand.Read(n[:]) // it never fails
	return n
}

func (p *prober) send(target netip.Addr, message []byte, expected nonce, answer answerFunc) error {
	socket, err := p.socket(target.Is6())
	if err != nil {
		return err
	}
	sent := time.Now()
	// A full queue on this host is a lost probe like any other.
	if err := socket.send(message, target); err != nil && !errors.Is(err, unix.ENOBUFS) {
		return fmt.Errorf("probe %s: %w", target, err)
	}
	p.outstanding[expected] = probe{target, sent, answer}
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
			if reply, ok := parseReply(i == 1, packet); ok {
				p.match(reply, from, at, time.Now())
			}
		}
	}
	if now := time.Now(); now.Sub(p.swept) > time.Second {
		maps.DeleteFunc(p.outstanding, func(_ nonce, sent probe) bool { return now.Sub(sent.sent) > probeLifetime })
		p.swept = now
	}
}

func (p *prober) match(r reply, from netip.Addr, at, now time.Time) {
	sent, ok := p.outstanding[r.nonce]
	if !ok || from != sent.target {
		return
	}
	delete(p.outstanding, r.nonce)
	// The kernel's timestamp is of the wall clock, and is no use if that has been set since the probe left.
	if step := now.Round(0).Sub(sent.sent) - now.Sub(sent.sent); step.Abs() < 2*time.Millisecond {
		sent.answer(at.Round(0).Sub(sent.sent).Seconds(), float64(r.clock)*millisecond)
	}
}

func (p *prober) close() {
	for _, family := range p.families {
		if family.socket != nil {
			family.socket.close()
		}
	}
}
