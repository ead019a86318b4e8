package learn_test

import (
	"testing"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

var serviceRequest = []byte{0xc7, 0, 0, 0}

func detachBy(tmsi uint32) []byte {
	return append([]byte{0x07, 0x45, 0x09}, script.GUTIIdentity(tmsi)...)
}

// onBoth attaches a UE on S11 and S1AP, and gives it its number as a TMSI.
func onBoth(n *network, link *script.Link, number uint32) (script.Connection, qos.Bearer) {
	s, data := n.Subscriber(number)
	c, data := script.Connection{Link: link, MMEID: number, ENodeBID: number}, withUEAMBR(data)
	s.Create(data)
	c.Resume(number, data)
	s.Connect(data)
	return c, data
}

// In these, a UE sends NAS messages that its MME discards.
var claimScenarios = map[string]scenario{
	"another's IMSI during a service request": func(n *network, _ *script.Session, _ qos.Bearer) {
		link := n.Link(script.ENodeB, 40001)
		_, other := onBoth(n, link, 1)
		c, own := onBoth(n, link, 2)
		c.Release(false)
		c.Open(serviceRequest, script.TMSI(2))
		c.FromUE(script.AttachByIMSI(other.IMSI)...)
		c.SetUpContext(nil, own)
		n.expect("each keeps its own", other, own)
	},
	"two IMSIs before the challenge": radioScenario(func(n *network, c script.Connection, other qos.Bearer) {
		c.Attach(other)
		_, own := n.Subscriber(2)
		c, own = next(c), onRadio(own)
		c.Open(script.AttachByIMSI(own.IMSI))
		c.FromUE(script.AttachByIMSI(other.IMSI)...)
		c.FromUE(script.AttachByIMSI(other.IMSI)...)
		c.ToUE(0x07, 0x52, 0)
		c.SetUpContext(nil, own)
		n.expect("neither is believed", other, anonymous(own))
	}),
	"a detach to be rid of its limits": func(n *network, _ *script.Session, _ qos.Bearer) {
		c, data := onBoth(n, n.Link(script.ENodeB, 40001), 1)
		c.FromUE(detachBy(1)...)
		c.FromUE(script.AttachByIMSI(data.IMSI)...)
		n.expect("while connected", data)
		c.FromUE(detachBy(1)...)
		c.Release(false)
		n.expect("S11 has not ended it", script.Idle(data))
	},
	"a detach under another's TMSI": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Resume(1, data)
		next(c).Open(detachBy(2), script.TMSI(1))
		next(c).Release(true)
		n.expect("given to the eNodeB alone", anonymous(data))
	}),
	"a detach of a UE that S11 holds": func(n *network, _ *script.Session, _ qos.Bearer) {
		c, data := onBoth(n, n.Link(script.ENodeB, 40001), 1)
		next(c).Open(detachBy(1))
		next(c).Release(true)
		n.expect("S11 has not ended it", data)
	},
}

func TestWhatAUEClaims(t *testing.T) { play(t, qos.RoleSGW, claimScenarios, false) }

func TestAnHonestAttachIsBelieved(t *testing.T) {
	play(t, qos.RoleENodeB, map[string]scenario{
		"after a rejection, on the same connection": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
			c.Open(serviceRequest, script.TMSI(9))
			c.ToUE(0x07, 0x4e, 9)
			c.FromUE(script.AttachByIMSI(data.IMSI)...)
			c.SetUpContext(nil, data)
			n.expect("attached", data)
		}),
		"sent again after the MME asked for the IMSI": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
			c.Open(script.AttachBy(script.GUTIIdentity(9)))
			c.ToUE(0x07, 0x55, 1)
			c.FromUE(append([]byte{0x07, 0x56}, script.IMSIIdentity(data.IMSI)...)...)
			c.FromUE(script.AttachBy(script.GUTIIdentity(9))...)
			c.SetUpContext(nil, data)
			n.expect("attached", data)
		}),
	}, false)
}
