package table

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/signalling/nas"
	"github.com/firelane-lte/firelane/control/internal/signalling/s1ap"
)

// readNAS follows what a UE and its MME say to each other. The UE writes its own messages, so an IMSI
// counts only if it is the one that the MME goes on to authenticate.
func (t *Table) readNAS(c *connection, data []byte, fromUE bool) {
	switch message := nas.Decode(data, fromUE, c.ciphered); message.Type {
	case nas.AttachRequest:
		t.detach(c, false)
		if !c.challenged {
			c.imsi, c.tmsi = message.IMSI, message.TMSI
		} else if message.IMSI != c.imsi && message.IMSI != "" {
			c.imsi, c.tmsi = "", 0
		}
		c.attaching, c.detaching, c.detachAccepted = true, false, false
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
		c.detaching, c.detachAccepted, c.tmsi = true, !fromUE, cmp.Or(c.tmsi, message.TMSI)
	case nas.DetachAccept:
		c.detachAccepted = c.detaching
	case nas.TrackingAreaAccept, nas.GUTIReallocation:
		c.newTMSI = message.TMSI
		if ue := cmp.Or(c.ue, t.byTMSI[c.tmsi]); ue != nil {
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
		ue = t.byTMSI[c.tmsi]
	}
	if ue == nil {
		return
	}
	// It will most likely attach again by its TMSI, and then only S11 could name it.
	if ue.IMSI != "" && ue.tmsi != 0 && ue.find((*Bearer).inCore) == nil {
		t.departed.Put(ue.tmsi, ue.IMSI)
	}
	// What the radio never had belongs to a new attach.
	t.removeWhere(ue, func(b *Bearer) bool { return b.radioStep != 0 })
}
