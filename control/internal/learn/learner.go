// Package learn learns bearers from the frames of S11, S5/S8-C and S1AP.
// A [Learner] is pure: its caller brings the frames and the time.
package learn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/table"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
)

// LinkS1AP is the link type of srsRAN's own captures, whose frames are bare S1AP messages.
const LinkS1AP layers.LinkType = 150

// UserPlanePort is GTP-U's. Whatever is sent to it is a UE's, wherever it claims to come from.
const UserPlanePort = 2152

// Options say what a [Learner] learns, and whom it believes.
type Options struct {
	table.Options
	// Peers are the nodes whose messages count. With none listed, every node's do.
	Peers []netip.Prefix
	// Changed is given each UE that a message has changed; see [table.New].
	Changed func(*table.UE)
}

// Counters are a learner's totals. Repeated includes SCTP's retransmissions.
type Counters struct {
	// GTPC and S1AP count the messages that were decoded.
	GTPC, S1AP uint64
	// Malformed and Unknown count messages that were skipped, and Unlisted the packets from nodes that are not peers.
	Malformed, Unknown, Unlisted uint64
	// Incomplete counts what reassembly gave up.
	Incomplete uint64
	table.Counters
	// LastMalformed says what was wrong, and LastUnlisted who it was.
	LastMalformed error
	LastUnlisted  netip.Addr
}

// Learner feeds a table from frames. It is not safe for concurrent use.
type Learner struct {
	*table.Table

	options   Options
	counters  Counters
	fragments *packet.Reassembler
	sctp      *sctp.Tracker
}

// New returns a learner that knows nothing yet.
func New(options Options) *Learner {
	l := &Learner{Table: table.New(options.Options, options.Changed), options: options, fragments: packet.NewReassembler()}
	l.sctp = sctp.NewTracker(associations{l})
	return l
}

// Counters returns the totals so far.
func (l *Learner) Counters() Counters {
	counters := l.counters
	counters.Counters = l.Table.Counters
	counters.Repeated += l.sctp.Repeated
	counters.Incomplete = l.fragments.Abandoned + l.sctp.Abandoned
	return counters
}

// Size counts what the learner holds.
func (l *Learner) Size() table.Size {
	size := l.Table.Size()
	size.Waiting += l.fragments.Waiting() + l.sctp.Waiting()
	return size
}

// Advance tells the learner the time.
func (l *Learner) Advance(now time.Time) {
	l.Table.Advance(now)
	l.fragments.Advance(now)
	l.sctp.Advance(now)
}

// Frame takes a frame of any kind, reports what it changes, and keeps no reference to it.
func (l *Learner) Frame(now time.Time, link layers.LinkType, frame []byte) {
	l.Advance(now)
	if link == LinkS1AP {
		l.s1ap(&sctp.Association{Addresses: [2][]netip.Addr{{{}}, {{}}}}, 0, frame)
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
	if len(l.options.Peers) > 0 && !slices.ContainsFunc(l.options.Peers, func(p netip.Prefix) bool { return p.Contains(datagram.Source) }) {
		l.counters.Unlisted++
		l.counters.LastUnlisted = datagram.Source
		return
	}
	if datagram.Protocol == layers.IPProtocolUDP {
		l.gtpc(&datagram)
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

func (l *Learner) gtpc(datagram *packet.Datagram) {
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
			l.GTPC(table.GTPC{Message: message, Source: datagram.Source, Destination: datagram.Destination, Raw: data[1 : len(data)-len(piggybacked)]})
			l.Flush()
		}
		if data = piggybacked; len(data) == 0 {
			return
		}
	}
}

var errWrongEnd = errors.New("S1AP: one node speaks as both the eNodeB and the MME")

func (l *Learner) s1ap(association *sctp.Association, from int, data []byte) {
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
		m := table.S1AP{Message: message, Path: association.Path, MMEAddresses: association.Addresses[mme]}
		// A UE behind a listed gateway's NAT can play one part, but not both. With no list, captures
		// that wrap every message in the same header stay readable.
		if len(l.options.Peers) > 0 && l.FromWrongEnd(m) {
			l.malformed(association.Path[from].Addr(), errWrongEnd)
			return
		}
		l.counters.S1AP++
		l.S1AP(m)
		l.Flush()
	}
}

// associations takes what the SCTP tracker finds. Diameter, X2AP and NGAP are on SCTP too.
type associations struct{ *Learner }

func (a associations) Message(m sctp.Message) {
	const unspecified, byteSwapped = 0, s1ap.Protocol << 24
	path := m.Association.Path
	onPort := path[0].Port() == s1ap.Port || path[1].Port() == s1ap.Port
	if m.Protocol == s1ap.Protocol || onPort && (m.Protocol == unspecified || m.Protocol == byteSwapped) {
		a.s1ap(m.Association, m.From, m.Data)
	}
}

func (a associations) Closed(association *sctp.Association) {
	a.LinkClosed(association.Path)
	a.Flush()
}
