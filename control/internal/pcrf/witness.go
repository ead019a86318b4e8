package pcrf

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	witnessInterval = time.Second
	// Bearers that are known to be up and carry no call are looked at in one round of so many.
	quietRounds = 5
	// maxWitnessed bounds the devices of one round. Map order chooses other ones each time.
	maxWitnessed = 500
	// setUpPatience is how long a connected device's bearer may take to show in the signalling.
	setUpPatience = 3 * time.Second
)

// witness compares rules with the bearers that agents have learned. It is the only way to know that the
// radio refused or released a basic gateway's bearer, or that the backhaul has no room for a guarantee.
func (s *Server) witness(ctx context.Context, round int) {
	var keys, imsis []string
	s.mu.Lock()
	for key, sess := range s.ruled {
		due := slices.ContainsFunc(sess.Rules, func(r rule) bool {
			return r.Call != "" || sess.Basic && (r.State == accepted || round%quietRounds == 0)
		})
		if len(sess.Rules) == 0 {
			delete(s.ruled, key)
		} else if due && sess.IMSI != "" && s.leading[sess.Peer] && len(keys) < maxWitnessed {
			keys, imsis = append(keys, key), append(imsis, sess.IMSI)
		}
	}
	s.mu.Unlock()
	if len(keys) == 0 {
		return
	}
	slices.Sort(imsis)
	began := time.Now()
	answers, _, err := s.engine.Ask(ctx, link.Question{Topic: link.Bearers, IMSIs: slices.Compact(imsis)}, witnessInterval)
	if err != nil {
		return
	}
	byIMSI := map[string][]wire.Bearer{}
	for _, answer := range answers {
		for _, bearer := range answer.Bearers {
			byIMSI[bearer.IMSI] = append(byIMSI[bearer.IMSI], bearer)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if sess := s.sessions[key]; sess != nil && byIMSI[sess.IMSI] != nil && sess.compare(byIMSI[sess.IMSI], began) {
			s.saveSession(sess)
			s.reviewSession(sess, bulk)
		}
	}
}

// onAPN reports whether a learned APN, which may have the operator's suffix, is the session's.
func (s *session) onAPN(apn string) bool {
	return apn == "" || s.APN == "" || strings.HasPrefix(strings.ToLower(apn)+".", strings.ToLower(s.APN)+".") ||
		strings.HasPrefix(strings.ToLower(s.APN), strings.ToLower(apn)+".")
}

// compare brings the rules' states into line with the device's bearers, as they were at a time.
func (s *session) compare(bearers []wire.Bearer, at time.Time) (changed bool) {
	bearers = slices.Clone(bearers)
	take := func(c class) (found wire.Bearer, ok bool) {
		i := slices.IndexFunc(bearers, func(b wire.Bearer) bool { return classOf(b.QCI, b.ARP) == c && s.onAPN(b.APN) })
		if ok = i >= 0; ok {
			found = bearers[i]
			bearers = slices.Delete(bearers, i, i+1)
		}
		return found, ok
	}
	// A missing bearer means something only where the default one was learned, which gave it a cell.
	own, known := take(s.Granted.class)
	telling := s.Basic && known && own.Cell != ""
	for _, wasUp := range []bool{true, false} { // where rules are alike, the bearers are those of the older ones
		for i := range s.Rules {
			r := &s.Rules[i]
			if (r.State == present) != wasUp || r.Obsolete || r.State == asked || r.State == crowded || r.Since.After(at) {
				continue
			}
			state, squeezed := r.State, r.Squeezed
			bearer, seen := take(r.class)
			r.Squeezed = seen && bearer.Admission != "" && bearer.Admission != "guaranteed"
			switch {
			case seen && (r.State == accepted || s.Basic && r.State.gone()):
				r.enter(present, "")
				r.Failures = 0
			case seen || !telling:
			case r.State == present:
				r.enter(lost, "the network released its bearer")
			case r.State == accepted && own.Downlink.Address.IsValid() && at.Sub(r.Since) > setUpPatience:
				r.enter(failed, "the core took its rule, but no bearer was set up: the eNodeB may lack the QCI")
			}
			changed = changed || state != r.State || squeezed != r.Squeezed
		}
	}
	return changed
}
