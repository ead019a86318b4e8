package sctp_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
)

const port = 36412

var (
	eNodeB, mme           = script.ENodeB, script.MME
	eNodeBAlias, mmeAlias = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
)

type listener struct {
	*sctp.Tracker
	messages []sctp.Message
	closed   []*sctp.Association
}

func newListener() *listener {
	l := &listener{}
	l.Tracker = sctp.NewTracker(l)
	l.Advance(script.Start)
	return l
}

func (l *listener) Message(m sctp.Message) {
	m.Data = bytes.Clone(m.Data)
	l.messages = append(l.messages, m)
}

func (l *listener) Closed(a *sctp.Association) { l.closed = append(l.closed, a) }

func (l *listener) send(from, to netip.Addr, tag uint32, chunks ...[]byte) {
	if err := l.Packet(from, to, script.SCTP(port, port, tag, chunks...)); err != nil {
		panic(err)
	}
}

func whole(tsn uint32) []byte { return script.Data(tsn, script.Whole, []byte{1}) }

func TestEachMessageComesOnceHoweverItIsCutRepeatedAndRouted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		messages := rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 40), 1, 8).Draw(t, "messages")
		tsn := rapid.SampledFrom([]uint32{0, 1<<31 - 3, 1<<32 - 3}).Draw(t, "first TSN")
		var chunks [][]byte
		for _, message := range messages {
			pieces := slices.Collect(slices.Chunk(message, rapid.IntRange(1, 40).Draw(t, "size")))
			for i, piece := range pieces {
				var flags uint8
				if i == 0 {
					flags |= script.First
				}
				if i == len(pieces)-1 {
					flags |= script.Last
				}
				chunks = append(chunks, slices.Repeat([][]byte{script.Data(tsn, flags, piece)}, rapid.IntRange(1, 2).Draw(t, "copies"))...)
				tsn++
			}
		}
		l := newListener()
		for bundle := range slices.Chunk(rapid.Permutation(chunks).Draw(t, "order"), rapid.IntRange(1, 4).Draw(t, "bundle")) {
			l.send(rapid.SampledFrom([]netip.Addr{eNodeB, eNodeBAlias}).Draw(t, "path"), mme, 7, bundle...)
		}
		var got [][]byte
		for _, m := range l.messages {
			if got = append(got, m.Data); m.Association != l.messages[0].Association || m.From != l.messages[0].From {
				t.Fatalf("another sender: %+v", m)
			}
		}
		slices.SortFunc(got, bytes.Compare)
		if slices.SortFunc(messages, bytes.Compare); !slices.EqualFunc(got, messages, bytes.Equal) || l.Waiting() != 0 {
			t.Fatalf("got %v, with %d waiting", got, l.Waiting())
		}
	})
}

func TestDirectionsArePairedAcrossPaths(t *testing.T) {
	initAck := script.Chunk(layers.SCTPChunkTypeInitAck, 0, append(binary.BigEndian.AppendUint32(nil, 7), make([]byte, 12)...))
	for name, start := range map[string]func(*listener){
		"from the start": func(l *listener) { l.send(mme, eNodeB, 8, initAck) },
		"by an acknowledgement": func(l *listener) {
			l.send(eNodeB, mme, 7, script.Chunk(layers.SCTPChunkTypeHeartbeat, 0, nil))
			l.send(mmeAlias, eNodeBAlias, 8, script.Chunk(layers.SCTPChunkTypeHeartbeat, 0, nil))
			l.send(mme, eNodeB, 8, script.Chunk(layers.SCTPChunkTypeSack, 0, make([]byte, 12)))
		},
	} {
		l := newListener()
		start(l)
		l.send(eNodeB, mme, 7, whole(1))
		l.send(mmeAlias, eNodeBAlias, 8, whole(1))
		l.send(eNodeB, mme, 9, whole(1)) // a restart, with a new tag
		up, down, restarted := l.messages[0], l.messages[1], l.messages[2]
		if up.Association != down.Association || up.From == down.From || restarted.Association == up.Association {
			t.Errorf("%s: %+v", name, l.messages)
		}
		if got := down.Association.Addresses[down.From]; !slices.Equal(got, []netip.Addr{mme, mmeAlias}) {
			t.Errorf("%s: the MME has %v", name, got)
		}
		l.send(mme, eNodeB, 666, script.Chunk(layers.SCTPChunkTypeAbort, 0, nil))
		l.send(mmeAlias, eNodeBAlias, 7, script.Chunk(layers.SCTPChunkTypeAbort, 1, nil))
		if !slices.Equal(l.closed, []*sctp.Association{up.Association}) {
			t.Errorf("%s: a stray abort and a reflected one closed %v", name, l.closed)
		}
	}
}

func TestFragmentsAreBounded(t *testing.T) {
	l := newListener()
	for tsn := range uint32(10_000) {
		l.send(eNodeB, mme, 7, script.Data(tsn, script.First, []byte{1}))
	}
	if l.Waiting() > 2048 {
		t.Errorf("%d fragments wait", l.Waiting())
	}
	if l.Advance(script.Start.Add(2 * time.Minute)); l.Waiting() != 0 || l.Abandoned != 10_000 {
		t.Errorf("%d wait and %d were abandoned", l.Waiting(), l.Abandoned)
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(script.SCTP(port, port, 7, whole(1), script.Data(2, script.First, []byte{1}), script.Data(3, script.Last, []byte{2})))
	f.Fuzz(func(t *testing.T, packet []byte) {
		l, delivered := newListener(), 0
		_ = l.Packet(eNodeB, mme, packet) // most are malformed
		for _, m := range l.messages {
			delivered += len(m.Data)
		}
		if delivered > len(packet) {
			t.Fatalf("%d bytes came out of %d", delivered, len(packet))
		}
	})
}
