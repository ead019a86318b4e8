package agent

import (
	"fmt"
	"time"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func party(u *sessions.UE, f *sessions.Flow) wire.AdmissionParty {
	return wire.AdmissionParty{IMSI: u.IMSI, EBI: f.EBI, QCI: f.Effective.QCI, ARPLevel: f.Effective.ARP.Level, Uplink: f.Uplink.Tunnel}
}

// describeDecision says why a flow has a new state. The winner is the UE that pre-empted it, if one did.
func describeDecision(s *settings, u *sessions.UE, f *sessions.Flow, change admission.Change, winner *sessions.UE) wire.AdmissionEvent {
	at, short := s.sites.byID[dataplane.SiteID(change.Site)], s.sites.byID[dataplane.SiteID(change.Short)]
	event := wire.AdmissionEvent{Time: time.Now().UTC(), Event: change.State.String(), Site: at.Name, AdmissionParty: party(u, f)}
	var taker *sessions.Flow
	if winner != nil {
		taker = winner.ByClaim(change.For.ID)
	}
	link, where := "the site", ""
	if short != nil {
		if event.Link = short.Name; short != at {
			link = fmt.Sprintf("the hop %q", short.Name)
			where = " on " + link
		}
	}
	switch {
	case change.State == admission.Guaranteed:
		event.Event, event.Reason = "restored", "there is room for its guarantee"
	case change.State == admission.Refused:
		event.Reason = whyRefused(claimOf(0, f, at, s.classes), short.ledger, where)
	case taker != nil && taker.Emergency:
		event.For, event.Reason = new(party(winner, taker)), "an emergency needed the room"+where
	case taker != nil:
		event.For = new(party(winner, taker))
		event.Reason = fmt.Sprintf("ARP %d needed the room%s, and outranks ARP %d", event.For.ARPLevel, where, event.ARPLevel)
	default:
		event.Reason = link + " can now guarantee only " + describeShare(short.ledger.Share(), s.leaving)
	}
	return event
}

func describeShare(share admission.Rates, leaving qos.Direction) string {
	if share[qos.Uplink] != admission.Unlimited && share[qos.Downlink] != admission.Unlimited {
		return fmt.Sprintf("%s down and %s up", share[qos.Downlink], share[qos.Uplink])
	}
	return fmt.Sprintf("%s of %s", share[leaving], leaving)
}

func whyRefused(claim admission.Claim, link *admission.Site, where string) string {
	need, share, used := claim.Need, link.Share(), link.Used()
	short := qos.Downlink
	if used[short]+need[short] <= share[short] {
		short = qos.Uplink
	}
	remedy := "it may not pre-empt"
	if claim.ARP.MayPreempt || claim.Emergency {
		remedy = "pre-empting worse ARP levels would not free enough"
	}
	return "it needs " + need[short].String() + " of " + short.String() + " with overhead, " +
		(share[short] - used[short]).String() + " of " + share[short].String() + " is free" + where + ", and " + remedy
}
