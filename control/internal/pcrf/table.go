package pcrf

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
)

// table holds the sessions and calls, with their indexes.
type table struct {
	sessions  map[string]*session
	calls     map[string]*call
	byIMSI    index[string, *session]
	byAddress index[netip.Prefix, *session]
	// bound lists calls by their session's key.
	bound index[string, *call]
	// ruled holds the sessions that have rules, and some that no longer do.
	ruled map[string]*session
	// counts are of each peer's sessions and calls.
	counts map[string]int
	// byPeer holds the keys of each peer's sessions and calls, by [party.lostAfter].
	byPeer map[string]map[uint32]map[string]struct{}
}

func newTable() table {
	return table{
		map[string]*session{}, map[string]*call{}, index[string, *session]{}, index[netip.Prefix, *session]{},
		index[string, *call]{}, map[string]*session{}, map[string]int{}, map[string]map[uint32]map[string]struct{}{},
	}
}

func (t *table) enter(key string, p *party) {
	t.counts[p.Peer]++
	if t.byPeer[p.Peer] == nil {
		t.byPeer[p.Peer] = map[uint32]map[string]struct{}{}
	}
	byState, state := t.byPeer[p.Peer], p.lostAfter()
	if byState[state] == nil {
		byState[state] = map[string]struct{}{}
	}
	byState[state][key] = struct{}{}
}

func (t *table) leave(key string, p *party) {
	t.counts[p.Peer]--
	byState, state := t.byPeer[p.Peer], p.lostAfter()
	if delete(byState[state], key); len(byState[state]) == 0 {
		delete(byState, state)
	}
}

type index[K, V comparable] map[K][]V

func (x index[K, V]) add(key K, value V) {
	if key != *new(K) {
		x[key] = append(x[key], value)
	}
}

func (x index[K, V]) remove(key K, value V) {
	if x[key] = slices.DeleteFunc(x[key], func(v V) bool { return v == value }); len(x[key]) == 0 {
		delete(x, key)
	}
}

// setSession puts a session, or with nil deletes one.
func (t *table) setSession(key string, next *session) {
	if old := t.sessions[key]; old != nil {
		delete(t.sessions, key)
		delete(t.ruled, key)
		t.leave(key, &old.party)
		t.byIMSI.remove(old.IMSI, old)
		for _, address := range old.Addresses {
			t.byAddress.remove(address, old)
		}
	}
	if next == nil {
		return
	}
	t.sessions[key] = next
	t.enter(key, &next.party)
	t.byIMSI.add(next.IMSI, next)
	for _, address := range next.Addresses {
		t.byAddress.add(address, next)
	}
	if len(next.Rules) > 0 {
		t.ruled[key] = next
	}
}

// setCall puts a call, or with nil deletes one.
func (t *table) setCall(key string, next *call) {
	if old := t.calls[key]; old != nil {
		delete(t.calls, key)
		t.leave(key, &old.party)
		t.bound.remove(old.Session, old)
	}
	if next != nil {
		t.calls[key] = next
		t.enter(key, &next.party)
		t.bound.add(next.Session, next)
	}
}

// at returns the sessions with the longest prefix that holds an address.
func (t *table) at(address netip.Addr) []*session {
	for bits := address.BitLen(); bits > 0; bits-- {
		if found := t.byAddress[netip.PrefixFrom(address, bits).Masked()]; len(found) > 0 {
			return found
		}
	}
	return nil
}

// records is the server as its journal sees it.
type records struct{ *Server }

// Encode implements [journal.Records].
func (r records) Encode(key string) (value []byte) {
	if found := r.sessions[key]; found != nil {
		value, _ = json.Marshal(found) // plain fields
	} else if found := r.calls[key]; found != nil {
		value, _ = json.Marshal(found)
	}
	return value
}

// Restore implements [journal.Records].
func (r records) Restore(key string, value []byte) error {
	if strings.HasPrefix(key, sessionPrefix) {
		next, err := decode[session](value)
		if err != nil {
			return err
		}
		if old := r.sessions[key]; old != nil && next != nil {
			next.conn, next.recent = old.conn, old.recent
		}
		r.setSession(key, next)
		r.reviewCalls(key)
		r.reviewSession(next, prompt)
		return nil
	}
	next, err := decode[call](value)
	if err != nil {
		return err
	}
	old := r.calls[key]
	if old != nil && next != nil {
		next.conn = old.conn
	}
	r.setCall(key, next)
	for _, c := range []*call{old, next} {
		if c != nil {
			r.reviewSession(r.sessions[c.Session], prompt)
		}
	}
	return nil
}

func decode[T any](value []byte) (record *T, err error) {
	if value != nil {
		err = json.Unmarshal(value, &record)
	}
	return record, err
}

// saveSession has a session that was changed in place stored, and its callers told.
func (s *Server) saveSession(sess *session) {
	key := sess.key()
	if len(sess.Rules) > 0 {
		s.ruled[key] = sess
	}
	s.journal.Changed(key)
	s.reviewCalls(key)
}

func (s *Server) endSession(sess *session) {
	key := sess.key()
	if len(s.bound[key]) > 0 || len(sess.Rules) > 0 {
		s.unsettle(sess.IMSI)
	}
	s.setSession(key, nil)
	s.journal.Deleted(key)
	s.reviewCalls(key)
}

func (s *Server) endCall(c *call) {
	s.setCall(c.key(), nil)
	s.journal.Deleted(c.key())
	s.reviewSession(s.sessions[c.Session], prompt)
}
