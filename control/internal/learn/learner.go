// Package learn turns the frames of S11, S5/S8-C and S1AP into changes of sessions.
// A [Learner] is pure: its caller brings the frames and the time.
package learn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/gtpc"
	"github.com/firelane-lte/firelane/control/internal/learn/s1"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// LinkS1AP is the link type of srsRAN's own captures, whose frames are bare S1AP messages.
const LinkS1AP layers.LinkType = 150

// UserPlanePort is GTP-U's. Whatever is sent to it is a UE's, wherever it claims to come from.
const UserPlanePort = 2152

// Counters are a learner's totals.
type Counters struct {
	// GTPC and S1AP count the messages that were decoded.
	GTPC, S1AP uint64
	// Malformed and Unknown count messages that were skipped, and Unlisted the packets from nodes that are not peers.
	Malformed, Unknown, Unlisted uint64
	// Incomplete counts what reassembly gave up.
	Incomplete uint64
	// Repeated counts retransmissions, Unmatched the responses to requests that were not seen,
	// and Rejected the requests that were refused.
	Repeated, Unmatched, Rejected uint64
	// Restarts counts the restarts of GTP-C nodes and the resets of S1 associations.
	Restarts uint64
	sessions.Counters
	// LastMalformed says what was wrong, and LastUnlisted who it was.
	LastMalformed error
	LastUnlisted  netip.Addr
}

// Learner decodes frames, and gives each message to the state machine of its interface. It is not safe for concurrent use.
type Learner struct {
	editor *sessions.Editor
	peers  []netip.Prefix

	fragments *packet.Reassembler
	sctp      *sctp.Tracker
	gtpc      *gtpc.Machine
	s1        *s1.Machine
	counters  Counters
}

// New returns a learner that changes UEs through an editor. It believes the peers, or every node if there are none.
func New(editor *sessions.Editor, peers []netip.Prefix) *Learner {
	l := &Learner{editor: editor, peers: peers, fragments: packet.NewReassembler(), gtpc: gtpc.New(editor), s1: s1.New(editor)}
	l.sctp = sctp.NewTracker(associations{l})
	return l
}

// Counters returns the totals so far.
func (l *Learner) Counters() Counters {
	counters, core, radio := l.counters, l.gtpc.Counters(), l.s1.Counters()
	counters.Counters = l.editor.Counters()
	counters.Incomplete = l.fragments.Abandoned + l.sctp.Abandoned
	counters.Repeated = core.Repeated + l.sctp.Repeated
	counters.Unmatched = core.Unmatched + radio.Unmatched
	counters.Rejected = core.Rejected + radio.Rejected
	counters.Restarts = core.Restarts + radio.Restarts
	return counters
}

// Size counts what the learner and its editor hold.
func (l *Learner) Size() sessions.Size {
	size := l.editor.Size()
	size.Waiting += l.fragments.Waiting() + l.sctp.Waiting() + l.gtpc.Waiting() + l.s1.Waiting()
	return size
}

// Advance tells the learner the time, which ages what is waiting. Time that runs backwards is ignored.
func (l *Learner) Advance(now time.Time) {
	if l.editor.Advance(now) {
		l.gtpc.Advance()
		l.s1.Advance()
	}
	l.fragments.Advance(now)
	l.sctp.Advance(now)
}

// Tick is Advance, and then removes some of the bearers that have expired. Call it several times a second.
func (l *Learner) Tick(now time.Time) {
	l.Advance(now)
	l.editor.Expiry.Sweep()
	l.editor.Flush()
}

// Frame takes a frame of any kind, and keeps no reference to it. The editor's host has what it changes on return.
func (l *Learner) Frame(now time.Time, link layers.LinkType, frame []byte) {
	l.Advance(now)
	if link == LinkS1AP {
		l.handleS1AP(&sctp.Association{Addresses: [2][]netip.Addr{{{}}, {{}}}}, 0, frame)
		return
	}
	datagram, ok := packet.Parse(link, frame)
	if ok && datagram.IsFragment() && (datagram.Protocol == layers.IPProtocolUDP || datagram.Protocol == layers.IPProtocolSCTP) {
		if datagram.Offset == 0 && datagram.Protocol == layers.IPProtocolUDP && !isGTPC(&datagram) {
			return
		}
		datagram, ok = l.fragments.Add(datagram)
	}
	if !ok || datagram.Protocol != layers.IPProtocolSCTP && !isGTPC(&datagram) {
		return
	}
	if len(l.peers) > 0 && !slices.ContainsFunc(l.peers, func(p netip.Prefix) bool { return p.Contains(datagram.Source) }) {
		l.counters.Unlisted++
		l.counters.LastUnlisted = datagram.Source
		return
	}
	if datagram.Protocol == layers.IPProtocolUDP {
		l.handleGTPC(&datagram)
	} else if err := l.sctp.Packet(datagram.Source, datagram.Destination, datagram.Payload); err != nil {
		l.malformed(datagram.Source, err)
	}
}

func isGTPC(datagram *packet.Datagram) bool {
	source, destination := datagram.Ports()
	return datagram.Protocol == layers.IPProtocolUDP && (source == gtpv2.Port || destination == gtpv2.Port) && destination != UserPlanePort
}

func (l *Learner) malformed(source netip.Addr, err error) {
	l.counters.Malformed++
	if l.counters.LastMalformed = err; source.IsValid() {
		l.counters.LastMalformed = fmt.Errorf("from %s: %w", source, err)
	}
}

func (l *Learner) handleGTPC(datagram *packet.Datagram) {
	data := datagram.UDPPayload()
	for range 2 { // a message and the one piggybacked on it
		message, piggybacked, err := gtpv2.Decode(data)
		switch {
		case errors.Is(err, gtpv2.ErrVersion), err == nil && !message.Type.Defined():
			l.counters.Unknown++
		case err != nil:
			l.malformed(datagram.Source, err)
		default:
			l.counters.GTPC++
			l.gtpc.Handle(gtpc.Message{Message: message, Source: datagram.Source, Destination: datagram.Destination, Raw: data[1 : len(data)-len(piggybacked)]})
			l.editor.Flush()
		}
		if data = piggybacked; len(data) == 0 {
			return
		}
	}
}

var errWrongEnd = errors.New("S1AP: one node speaks as both the eNodeB and the MME")

func (l *Learner) handleS1AP(association *sctp.Association, from int, data []byte) {
	message, err := s1ap.Decode(data)
	switch {
	case err != nil:
		l.malformed(association.Path[from].Addr(), err)
	case !message.Procedure.Defined():
		l.counters.Unknown++
	default:
		mme := 1 - from
		if message.FromMME() {
			mme = from
		}
		m := s1.Message{Message: message, Path: association.Path, MMEAddresses: association.Addresses[mme]}
		// A UE behind a listed gateway's NAT can play one part, but not both. With no list, captures
		// that wrap every message in the same header stay readable.
		if len(l.peers) > 0 && l.s1.FromWrongEnd(m) {
			l.malformed(association.Path[from].Addr(), errWrongEnd)
			return
		}
		l.counters.S1AP++
		l.s1.Handle(m)
		l.editor.Flush()
	}
}

// associations takes what the SCTP tracker finds. Diameter, X2AP and NGAP are on SCTP too.
type associations struct{ *Learner }

func (a associations) Message(m sctp.Message) {
	const unspecified, byteSwapped = 0, s1ap.Protocol << 24
	path := m.Association.Path
	onPort := path[0].Port() == s1ap.Port || path[1].Port() == s1ap.Port
	if m.Protocol == s1ap.Protocol || onPort && (m.Protocol == unspecified || m.Protocol == byteSwapped) {
		a.handleS1AP(m.Association, m.From, m.Data)
	}
}

func (a associations) Closed(association *sctp.Association) {
	a.s1.AssociationClosed(association.Path)
	a.editor.Flush()
}
