package s1

import (
	"cmp"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// identity is what a UE calls itself.
type identity struct {
	imsi string
	tmsi eps.TMSI
}

// emm is how far the procedures of EPS mobility management have come on a connection.
type emm struct {
	// mayAttach says that the MME has no procedure under way, and so acts on an Attach Request. attachedBy is the one that it acts on.
	mayAttach  bool
	attachedBy identity

	attaching, askedIMSI      bool
	detaching, detachAccepted bool
}

// readNAS follows what a UE and its MME say to each other. The UE writes its own messages, so an IMSI
// counts only if it is the one that the MME goes on to authenticate.
func (c *connection) readNAS(data []byte, fromUE bool) {
	mayAttach := c.emm.mayAttach
	c.emm.mayAttach = false
	switch message := nas.Decode(data, fromUE, c.Ciphered); message.Type {
	case nas.AttachRequest:
		c.attach(identity{message.IMSI, message.TMSI}, mayAttach)
	case nas.AttachReject, nas.TrackingAreaReject, nas.ServiceReject:
		c.emm.mayAttach = c.UE == nil
	case nas.IdentityRequest:
		c.emm.askedIMSI, c.TMSI = true, 0 // the MME does not know the UE by that TMSI
	case nas.IdentityResponse:
		if c.emm.askedIMSI {
			c.IMSI, c.emm.askedIMSI = message.IMSI, false
		}
	case nas.AuthenticationRequest:
		c.Challenged = true
	case nas.SecurityModeCommand:
		c.Challenged, c.Ciphered = true, message.Ciphers
	case nas.DetachRequest:
		c.emm.detaching, c.emm.detachAccepted = true, !fromUE
		if c.TMSI = cmp.Or(c.TMSI, message.TMSI); message.TMSI != 0 && message.TMSI != c.TMSI {
			c.TMSI = 0 // it gave the eNodeB another, and there is no telling which one the MME checks
		}
	case nas.DetachAccept:
		c.emm.detachAccepted, c.emm.mayAttach = c.emm.detaching, c.emm.detaching && c.UE == nil
	case nas.TrackingAreaAccept, nas.GUTIReallocation:
		c.NewTMSI = message.TMSI
		if ue := cmp.Or(c.UE, c.edit.UEs.ByTMSI(c.TMSI)); ue != nil {
			c.edit.UEs.SetTMSI(ue, message.TMSI)
		}
	case nas.ModifyRequest:
		if !fromUE {
			c.requests.put(request{procedure: s1ap.DownlinkNAS, id: message.EBI, nas: message})
		}
	case nas.ModifyAccept:
		if r, ok := c.requests.take(s1ap.DownlinkNAS, message.EBI); ok && c.UE.ByEBI(r.id) != nil {
			applyESM(c.edit, c.UE.ByEBI(r.id), r.nas)
		}
	}
}

// attach takes an Attach Request. An MME may discard one that comes amid another procedure, and go on to serve the UE as
// who it was. So such a request names nobody, and if it differs from what the UE said before, neither is believed.
func (c *connection) attach(named identity, expected bool) {
	if c.emm.detachAccepted {
		c.detach(false)
	}
	switch {
	case expected:
		c.emm.attachedBy, c.IMSI, c.TMSI = named, named.imsi, named.tmsi
	case named == c.emm.attachedBy, named.imsi != "" && named.imsi == c.IMSI, named.tmsi != 0 && named.tmsi == c.TMSI:
	default:
		c.IMSI, c.TMSI = "", 0
	}
	c.emm.attaching, c.emm.detaching, c.emm.detachAccepted = true, false, false
}

// detach removes the bearers of a UE that has detached on the connection. byCause says that the MME gave that as the reason
// for a release. An idle UE is known only by its TMSI, which anybody can claim, so there the MME must have agreed.
func (c *connection) detach(byCause bool) {
	var ue *sessions.UEContext
	switch {
	case c.Serving() && (byCause || c.emm.detaching):
		ue = c.UE
	case c.UE == nil && !c.emm.attaching && (byCause || c.emm.detachAccepted):
		ue = c.edit.UEs.ByTMSI(c.TMSI)
	}
	if ue == nil {
		return
	}
	// It will most likely attach again by its TMSI, and then only the core could name it.
	if ue.Find((*sessions.FlowContext).InCore) == nil {
		c.edit.UEs.RememberTMSI(ue)
	}
	// What the radio never had belongs to a new attach. Where the detach or the name is only the UE's word, the core decides.
	certain := c.UE == ue && (byCause || c.emm.detachAccepted)
	c.edit.Flows.RemoveWhere(ue, func(f *sessions.FlowContext) bool { return f.OnRadio() && (certain || !f.InCore()) })
}

// applyESM takes a bearer's APN and APN-AMBR from a session management message, unless the core has given them: NAS rounds its rates.
func applyESM(edit *sessions.Editor, f *sessions.FlowContext, message nas.Message) {
	switch {
	case f.InCore() && f.APN != "":
	case message.Type == nas.ActivateDedicated:
		f.Join(message.LinkedEBI)
	case message.Type == nas.ActivateDefault, message.Type == nas.AttachAccept:
		f.SessionID, f.APN = f.EBI, message.APN
		fallthrough
	case message.Type == nas.ModifyRequest:
		edit.Flows.SetSessionAMBR(f, message.AMBR)
	}
}
