package pcc

import (
	"encoding/json"
	"iter"
	"maps"
	"net/netip"
	"slices"
)

// Table holds the sessions and calls, with their indexes. It is not safe for concurrent use.
// The slices that it returns are its own, and last until its next change.
type Table struct {
	sessions  map[string]*Session
	calls     map[string]*Call
	byIMSI    index[string, *Session]
	byAddress index[netip.Prefix, *Session]
	// bound lists calls by their session's key.
	bound  index[string, *Call]
	byPeer peerIndex
	// withRules holds the sessions that have rules.
	withRules map[string]*Session
}

// NewTable returns an empty table.
func NewTable() *Table {
	return &Table{
		sessions: map[string]*Session{}, calls: map[string]*Call{}, byIMSI: index[string, *Session]{},
		byAddress: index[netip.Prefix, *Session]{}, bound: index[string, *Call]{}, byPeer: peerIndex{}, withRules: map[string]*Session{},
	}
}

// Session returns a session, or nil.
func (t *Table) Session(key string) *Session { return t.sessions[key] }

// Call returns a call, or nil.
func (t *Table) Call(key string) *Call { return t.calls[key] }

// Len counts the sessions and the calls.
func (t *Table) Len() (sessions, calls int) { return len(t.sessions), len(t.calls) }

// Sessions yields every session, with its key.
func (t *Table) Sessions() iter.Seq2[string, *Session] { return maps.All(t.sessions) }

// WithRules yields the sessions that have rules, in an order that differs each time.
func (t *Table) WithRules() iter.Seq2[string, *Session] { return maps.All(t.withRules) }

// OfDevice returns a device's sessions.
func (t *Table) OfDevice(imsi string) []*Session { return t.byIMSI[imsi] }

// BoundTo returns the calls that name a session's key, those of an earlier session with that key included.
func (t *Table) BoundTo(sessionKey string) []*Call { return t.bound[sessionKey] }

// OfPeer yields the keys of a peer's sessions and calls.
func (t *Table) OfPeer(peer string) iter.Seq[string] {
	return t.byPeer.keys(peer, func(uint32) bool { return true })
}

// LostBy yields the keys of the sessions and calls that a peer no longer has, given its Origin-State-Id.
// They may be deleted meanwhile.
func (t *Table) LostBy(peer string, state uint32) iter.Seq[string] {
	return t.byPeer.keys(peer, func(lostAfter uint32) bool { return lostAfter < state })
}

// SetSession puts a session, or with nil deletes one. A session whose rules were changed in place is put again.
func (t *Table) SetSession(key string, next *Session) {
	if delete(t.withRules, key); next != nil && len(next.Rules) > 0 {
		t.withRules[key] = next
	}
	old := t.sessions[key]
	if old == next {
		return
	}
	if old != nil {
		delete(t.sessions, key)
		t.byPeer.remove(key, &old.Party)
		t.byIMSI.remove(old.IMSI, old)
		for _, address := range old.Addresses {
			t.byAddress.remove(address, old)
		}
	}
	if next != nil {
		t.sessions[key] = next
		t.byPeer.add(key, &next.Party)
		t.byIMSI.add(next.IMSI, next)
		for _, address := range next.Addresses {
			t.byAddress.add(address, next)
		}
	}
}

// SetCall puts a call, or with nil deletes one.
func (t *Table) SetCall(key string, next *Call) {
	old := t.calls[key]
	if old == next {
		return
	}
	if old != nil {
		delete(t.calls, key)
		t.byPeer.remove(key, &old.Party)
		t.bound.remove(old.Session, old)
	}
	if next != nil {
		t.calls[key] = next
		t.byPeer.add(key, &next.Party)
		t.bound.add(next.Session, next)
	}
}

// Encode returns a session or a call as it is stored, or nil if there is none.
func (t *Table) Encode(key string) (value []byte) {
	if found := t.sessions[key]; found != nil {
		value, _ = json.Marshal(found) // plain fields
	} else if found := t.calls[key]; found != nil {
		value, _ = json.Marshal(found)
	}
	return value
}

// Restore puts a stored session or call, or with nil deletes one. What only this engine knew of it stays.
func (t *Table) Restore(key string, value []byte) error {
	if IsSessionKey(key) {
		next, err := decode[Session](value)
		if err != nil {
			return err
		}
		if old := t.sessions[key]; old != nil && next != nil {
			next.Conn, next.unstored = old.Conn, old.unstored
		}
		t.SetSession(key, next)
		return nil
	}
	next, err := decode[Call](value)
	if err != nil {
		return err
	}
	if old := t.calls[key]; old != nil && next != nil {
		next.Conn = old.Conn
	}
	t.SetCall(key, next)
	return nil
}

func decode[T any](value []byte) (record *T, err error) {
	if value != nil {
		err = json.Unmarshal(value, &record)
	}
	return record, err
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

// peerIndex holds the keys of each peer's sessions and calls.
type peerIndex map[string]*peerKeys

type peerKeys struct {
	count int
	// byState holds the keys by [Party.lostAfter], so that a restart costs only what it ends.
	byState map[uint32]map[string]struct{}
}

func (x peerIndex) add(key string, p *Party) {
	if x[p.Peer] == nil {
		x[p.Peer] = &peerKeys{byState: map[uint32]map[string]struct{}{}}
	}
	own, state := x[p.Peer], p.lostAfter()
	if own.byState[state] == nil {
		own.byState[state] = map[string]struct{}{}
	}
	own.byState[state][key] = struct{}{}
	own.count++
}

func (x peerIndex) remove(key string, p *Party) {
	own, state := x[p.Peer], p.lostAfter()
	if delete(own.byState[state], key); len(own.byState[state]) == 0 {
		delete(own.byState, state)
	}
	own.count--
}

func (x peerIndex) full(peer string) bool { return x[peer] != nil && x[peer].count >= maxPerPeer }

func (x peerIndex) keys(peer string, wanted func(lostAfter uint32) bool) iter.Seq[string] {
	return func(yield func(string) bool) {
		if x[peer] == nil {
			return
		}
		for state, keys := range x[peer].byState {
			if !wanted(state) {
				continue
			}
			for key := range keys {
				if !yield(key) {
					return
				}
			}
		}
	}
}
