// Package live tests learning as an operator meets it: the real agent, reading real packets in a namespace.
package live

import (
	"os"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

const patience = 20 * time.Second

const gatewayConfig = `
interface: s1u
role: sgw
learn: [lo]
sites:
  - {name: station, addresses: [198.51.100.0/24, 10.200.0.0/24], downlink: 100Mbit, uplink: 100Mbit}
`

// rig is a gateway whose link s1u leads to a site. What is written on its Wire is sent on its loopback.
type rig struct {
	*script.Wire
	t          testing.TB
	host, site *lab.Namespace
	agent      *lab.Agent
	loopback   *os.File
}

func newRig(t testing.TB, config string) *rig {
	r := &rig{Wire: &script.Wire{}, t: t, host: lab.Host(t), site: lab.Host(t)}
	lab.Must(t, lab.Veth(lab.End{Namespace: r.host, Name: "s1u"}, lab.End{Namespace: r.site, Name: "s1u"}, lab.VethOptions{}))
	r.agent, r.loopback = lab.StartAgent(t, r.host, config), r.socket(r.host, "lo")
	return r
}

func (r *rig) socket(ns *lab.Namespace, name string) *os.File {
	socket, err := ns.PacketSocket(name)
	lab.Must(r.t, err)
	r.t.Cleanup(func() { socket.Close() })
	return socket
}

func (r *rig) write(socket *os.File, frames ...[]byte) {
	for _, frame := range frames {
		_, err := socket.Write(frame)
		lab.Must(r.t, err)
	}
}

// deliver sends what has been written, and returns how many frames that was.
func (r *rig) deliver() uint64 {
	frames := r.Take()
	r.write(r.loopback, frames...)
	return uint64(len(frames))
}

// prober returns a function that sends a frame to the site, and reports whether it arrived marked EF.
func (r *rig) prober() func(frame []byte) bool {
	out, in, buffer := r.socket(r.host, "s1u"), r.socket(r.site, "s1u"), make([]byte, 2000)
	return func(frame []byte) bool {
		lab.Must(r.t, in.SetReadDeadline(time.Now().Add(patience)))
		for r.write(out, frame); ; {
			length, err := in.Read(buffer)
			lab.Must(r.t, err)
			if datagram, _ := packet.Parse(layers.LinkTypeEthernet, buffer[:length]); datagram.Source == script.SGW {
				return qos.DSCP(datagram.TrafficClass>>2) == qos.EF
			}
		}
	}
}

// eventually waits until check finds nothing wrong.
func (r *rig) eventually(when string, check func() string) {
	r.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		if wrong := check(); wrong == "" {
			return
		} else if time.Now().After(deadline) {
			r.t.Fatalf("%s: %s", when, wrong)
		}
	}
}

func (r *rig) expect(when string, want ...qos.Bearer) {
	r.t.Helper()
	r.deliver()
	r.eventually(when, func() string {
		got, err := lab.Rows[qos.Bearer](r.agent, "bearers")
		lab.Must(r.t, err)
		return script.Difference(got, want)
	})
}

func (r *rig) status() wire.Status {
	rows, err := lab.Rows[wire.Status](r.agent, "status")
	lab.Must(r.t, err)
	return rows[0]
}

// awaitMessages waits until so many have been read, and checks that they are all there were.
func (r *rig) awaitMessages(count uint64) wire.Status {
	r.t.Helper()
	var status wire.Status
	read := func() uint64 { return status.Learning.Messages["gtpv2c"] + status.Learning.Messages["s1ap"] }
	r.eventually("reading", func() string {
		if status = r.status(); read()+status.Learning.Missed < count {
			return "messages are lacking"
		}
		return ""
	})
	if read() != count || status.Learning.Missed != 0 {
		r.t.Fatalf("%d messages were sent: %+v", count, *status.Learning)
	}
	return r.status() // the agent's part of the last one may be older than its counts of messages
}
