package table

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

// identity is what a UE calls itself.
type identity struct {
	imsi string
	tmsi eps.TMSI
}

// readNAS follows what a UE and its MME say to each other. The UE writes its own messages, so an IMSI
// counts only if it is the one that the MME goes on to authenticate.
func (t *Table) readNAS(c *connection, data []byte, fromUE bool) {
	mayAttach := c.mayAttach
	c.mayAttach = false
	switch message := nas.Decode(data, fromUE, c.ciphered); message.Type {
	case nas.AttachRequest:
		t.attach(c, identity{message.IMSI, message.TMSI}, mayAttach)
	case nas.AttachReject, nas.TrackingAreaReject, nas.ServiceReject:
		c.mayAttach = c.ue == nil
	case nas.IdentityRequest:
		c.askedIMSI, c.tmsi = true, 0 // the MME does not know the UE by that TMSI
	case nas.IdentityResponse:
		if c.askedIMSI {
			c.imsi, c.askedIMSI = message.IMSI, false
		}
	case nas.AuthenticationRequest:
		c.challenged = true
	case nas.SecurityModeCommand:
		c.challenged, c.ciphered = true, message.Ciphers
	case nas.DetachRequest:
		c.detaching, c.detachAccepted = true, !fromUE
		if c.tmsi = cmp.Or(c.tmsi, message.TMSI); message.TMSI != 0 && message.TMSI != c.tmsi {
			c.tmsi = 0 // it gave the eNodeB another, and there is no telling which one the MME checks
		}
	case nas.DetachAccept:
		c.detachAccepted, c.mayAttach = c.detaching, c.detaching && c.ue == nil
	case nas.TrackingAreaAccept, nas.GUTIReallocation:
		c.newTMSI = message.TMSI
		if ue := cmp.Or(c.ue, t.byTMSI.get(c.tmsi)); ue != nil {
			t.setTMSI(ue, message.TMSI)
		}
	case nas.ModifyRequest:
		if !fromUE {
			c.keep(offer{procedure: s1ap.DownlinkNAS, id: message.EBI, nas: message})
		}
	case nas.ModifyAccept:
		if o, ok := c.take(s1ap.DownlinkNAS, message.EBI); ok && c.ue.bearer(o.id) != nil {
			t.applyNAS(c.ue.bearer(o.id), o.nas)
		}
	}
}

// attach takes an Attach Request. An MME may discard one that comes amid another procedure, and go on to serve the UE as
// who it was. So such a request names nobody, and if it differs from what the UE said before, neither is believed.
func (t *Table) attach(c *connection, named identity, expected bool) {
	if c.detachAccepted {
		t.detach(c, false)
	}
	switch {
	case expected:
		c.attachedBy, c.imsi, c.tmsi = named, named.imsi, named.tmsi
	case named == c.attachedBy, named.imsi != "" && named.imsi == c.imsi, named.tmsi != 0 && named.tmsi == c.tmsi:
	default:
		c.imsi, c.tmsi = "", 0
	}
	c.attaching, c.detaching, c.detachAccepted = true, false, false
}

// applyNAS takes a bearer's APN and APN-AMBR, unless GTPv2-C has given them: NAS rounds its rates.
func (t *Table) applyNAS(b *Bearer, message nas.Message) {
	switch {
	case b.inCore() && b.APN != "":
	case message.Type == nas.ActivateDedicated:
		b.link(message.LinkedEBI)
	case message.Type == nas.ActivateDefault, message.Type == nas.AttachAccept:
		b.linkedEBI, b.APN = b.EBI, message.APN
		fallthrough
	case message.Type == nas.ModifyRequest:
		t.setAMBR(b, message.AMBR)
	}
}

// detach removes the bearers of a UE that has detached on a connection. byCause says that the MME gave that as the reason
// for a release. An idle UE is known only by its TMSI, which anybody can claim, so there the MME must have agreed.
func (t *Table) detach(c *connection, byCause bool) {
	var ue *UE
	switch {
	case c.isServing() && (byCause || c.detaching):
		ue = c.ue
	case c.ue == nil && !c.attaching && (byCause || c.detachAccepted):
		ue = t.byTMSI.get(c.tmsi)
	}
	if ue == nil {
		return
	}
	// It will most likely attach again by its TMSI, and then only S11 could name it.
	if ue.IMSI != "" && ue.tmsi != 0 && ue.find((*Bearer).inCore) == nil {
		t.departed.Put(ue.tmsi, ue.IMSI)
	}
	// What the radio never had belongs to a new attach. Where the detach or the name is only the UE's word, S11 decides.
	certain := c.ue == ue && (byCause || c.detachAccepted)
	t.removeWhere(ue, func(b *Bearer) bool { return b.radioStep != 0 && (certain || !b.inCore()) })
}
