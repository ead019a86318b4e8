package pcc

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	noon   = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	device = netip.MustParsePrefix("10.45.0.2/32")
)

func expect(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// put adds a session that began some seconds after noon.
func put(table *Table, peer, id string, second int, change func(*Session)) *Session {
	sess := &Session{Party: Party{Peer: peer, Origin: peer, ID: id, Began: noon.Add(time.Duration(second) * time.Second)}}
	change(sess)
	table.SetSession(sess.Key(), sess)
	return sess
}

// The first release wrote the file, with every field set.
func TestRecordsOfFormat1ComeBackWhole(t *testing.T) {
	data, err := os.ReadFile("testdata/format1.tsv")
	if err != nil {
		t.Fatal(err)
	}
	table := NewTable()
	for line := range strings.Lines(string(data)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "\t")
		if err := table.Restore(key, []byte(value)); err != nil {
			t.Fatal(err)
		}
		expect(t, key, string(table.Encode(key)), value)
	}
	c := table.Call((&Party{Peer: "ptt.localdomain", ID: "c;1"}).CallKey())
	sess := table.SessionOf(c)
	expect(t, "the session's key", sess.Key(), "gx smf.localdomain s;1")
	expect(t, "the rule's name and call", []string{sess.Rules[0].Name(), sess.Rules[0].Call}, []string{"firelane-8", c.Key()})
	expect(t, "the states", c.Notified, map[uint32]RuleState{1: Requested, 2: Installed, 3: Active, 4: Suspended, 5: Failed, 6: Released, 7: NoRoom})
}

func TestACallIsBoundByAddressAndThenByWhatElseItNames(t *testing.T) {
	table := NewTable()
	for second, s := range [][4]string{{"a", "old", "1", "internet"}, {"b", "rival", "2", "internet"}, {"a", "new", "3", "internet"}, {"c", "ims", "4", "ims"}} {
		put(table, s[0], s[1], second, func(sess *Session) { sess.IMSI, sess.APN, sess.Addresses = s[2], s[3], []netip.Prefix{device} })
	}
	for _, c := range []struct{ imsi, apn, reachable, want string }{
		{"", "", "abc", "new"},
		{"", "", "", "new"},
		{"", "", "bc", "rival"},
		{"", "IMS", "ab", "ims"},
		{"2", "ims", "a", "rival"},
		{"9", "", "abc", "new"},
	} {
		request := Authorization{Addresses: []netip.Prefix{device}, IMSI: c.imsi, APN: c.apn, Amend: func(*Call, *Session) error { return nil }}
		call, err := Authorize(table, request, func(peer string) bool { return strings.Contains(c.reachable, peer) })
		if err != nil {
			t.Fatal(err)
		}
		expect(t, fmt.Sprintf("the session for %+v", c), table.SessionOf(call).ID, c.want)
	}
}

func TestANewSessionShowsWhichAreOver(t *testing.T) {
	table := NewTable()
	for i := range maxPerDevice {
		put(table, "smf", fmt.Sprint(i), i, func(s *Session) { s.IMSI, s.APN, s.Addresses = "1", fmt.Sprint("apn", i), []netip.Prefix{device} })
	}
	for _, c := range []struct{ peer, id, apn, want string }{
		{"smf", "new", "apn7", "[7]"},
		{"smf", "new", "other", "[0]"},
		{"smf", "7", "apn7", "[]"},
		{"smf2", "new", "apn7", "[]"},
	} {
		over, err := AdmitSession(table, &Session{Party: Party{Peer: c.peer, ID: c.id}, IMSI: "1", APN: c.apn, Addresses: []netip.Prefix{device}})
		var ids []string
		for _, sess := range over {
			ids = append(ids, sess.ID)
		}
		expect(t, fmt.Sprintf("what %+v ends", c), []any{ids, err}, []any{c.want, nil})
	}
}

func TestARestartLosesOnlyThePeersOwnEarlierSessions(t *testing.T) {
	table := NewTable()
	put(table, "smf", "earlier", 0, func(s *Session) { s.OriginState = 1 })
	put(table, "smf", "since", 0, func(s *Session) { s.OriginState = 2 })
	put(table, "smf", "unstated", 0, func(*Session) {})
	put(table, "smf", "relayed", 0, func(s *Session) { s.OriginState, s.Origin = 1, "behind" })
	put(table, "smf2", "another's", 0, func(s *Session) { s.OriginState = 1 })
	expect(t, "what is lost", slices.Collect(table.LostBy("smf", 2)), "[gx smf earlier]")
}

func TestACallIsAbandonedTenMinutesAfterItsSession(t *testing.T) {
	table := NewTable()
	sess := put(table, "smf", "s", 0, func(*Session) {})
	c := &Call{Session: sess.Key(), Bound: sess.Began}
	table.SetCall(c.Key(), c)
	after := func(minutes time.Duration) int { return len(Abandoned(table, noon.Add(minutes*time.Minute))) }
	expect(t, "while the session lasts, the count", []int{after(0), after(60)}, "[0 0]")
	put(table, "smf", "s", 1, func(*Session) {}) // another session under the same key
	expect(t, "afterwards the count", []int{after(61), after(71), after(72)}, "[0 0 1]")
}
