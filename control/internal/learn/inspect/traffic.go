package inspect

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/proto/capture"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// A limit is exceeded only beyond what any fair policer lets through: 2% over its rate, and a burst of half a second or two full packets.
const (
	tolerance  = 1.02
	burst      = 500 * time.Millisecond
	leastBurst = 2 * 1500
)

var classes = qos.StandardClasses()

// userPacket is a G-PDU. Its length is the inner packet's.
type userPacket struct {
	source netip.Addr
	tunnel qos.Tunnel
	length int
	mark   qos.DSCP
	frame  int
	time   time.Time
}

// parseUserPacket needs only the headers, so the first fragment or a short snap length will do.
func parseUserPacket(frame capture.Frame) (userPacket, bool) {
	const version1, gPDU, hasOptions, hasExtension, header = 0x30, 255, 0x07, 0x04, 8
	datagram, ok := packet.Parse(frame.Link, frame.Data)
	if _, port := datagram.Ports(); !ok || datagram.Protocol != layers.IPProtocolUDP || port != learn.UserPlanePort {
		return userPacket{}, false
	}
	data := datagram.UDPPayload()
	if len(data) < header || data[0]&0xf0 != version1 || data[1] != gPDU {
		return userPacket{}, false
	}
	end := header
	if data[0]&hasOptions != 0 {
		end += 4
	}
	for data[0]&hasExtension != 0 && end < len(data) && data[end-1] != 0 && data[end] != 0 {
		end += 4 * int(data[end])
	}
	user := userPacket{
		source: datagram.Source,
		tunnel: qos.Tunnel{Address: datagram.Destination, TEID: binary.BigEndian.Uint32(data[4:])},
		length: header + int(binary.BigEndian.Uint16(data[2:])) - end,
		mark:   qos.DSCP(datagram.TrafficClass >> 2), frame: frame.Number, time: frame.Time,
	}
	return user, user.length >= 0
}

// traffic is what one direction of a bearer carried.
type traffic struct {
	packets, bytes uint64
	marks          map[qos.DSCP]uint64
	exceeded       []wire.Excess
}

func (t *traffic) add(mark qos.DSCP, packets, bytes uint64) {
	if t.marks == nil {
		t.marks = map[qos.DSCP]uint64{}
	}
	t.marks[mark] += packets
	t.packets += packets
	t.bytes += bytes
}

func (v *view) count(user userPacket) {
	r, direction := v.byUplink[user.tunnel], qos.Uplink
	if r == nil {
		r, direction = v.byDownlink[user.tunnel], qos.Downlink
	}
	if r != nil && !r.ended {
		r.traffic[direction].add(user.mark, 1, uint64(user.length))
		v.police(r, direction, user)
		return
	}
	if r = v.bySender[qos.Tunnel{Address: user.source, TEID: user.tunnel.TEID}]; r != nil && !r.ended && !r.translated {
		r.translated = true
		v.Warn(fmt.Sprintf("the uplink of the bearer at %s seems to arrive at %s: behind a NAT, it is not recognised", r.row.Uplink.Tunnel, user.tunnel.Address))
	}
	v.unclaimed++
	v.early.Advance(user.time)
	early, ok := v.early.Get(user.tunnel)
	if !ok {
		early = &traffic{}
		v.early.Put(user.tunnel, early)
	}
	early.add(user.mark, 1, uint64(user.length))
}

func (v *view) claimEarly(tunnel qos.Tunnel, into *traffic) {
	if early, ok := v.early.Get(tunnel); ok {
		v.early.Delete(tunnel)
		v.unclaimed -= early.packets
		into.bytes += early.bytes
		for mark, packets := range early.marks {
			into.add(mark, packets, 0)
		}
	}
}

type bucketKey struct {
	limit     string
	direction qos.Direction
	ue        uint64
	apn       string
	ebi       uint8
}

// bucket holds the bytes that have been sent and not yet paid for.
type bucket struct {
	owed float64
	at   time.Time
}

// police notes a packet that is over a limit. As in the kernel, such a packet spends nothing.
func (v *view) police(r *record, direction qos.Direction, user userPacket) {
	type limit struct {
		bucketKey
		rate qos.Rate
	}
	leg := r.row.Leg(direction)
	limits := []limit{
		{bucketKey{"apn_ambr", direction, r.ue, strings.ToLower(r.row.APN), 0}, leg.APNAMBR},
		{bucketKey{"ue_ambr", direction, r.ue, "", 0}, leg.UEAMBR},
	}
	if class, defined := classes[r.row.QCI]; class.GBR || !defined && r.row.Uplink.GBR+r.row.Downlink.GBR > 0 {
		limits = []limit{{bucketKey{"mbr", direction, r.ue, "", r.row.EBI}, leg.MBR}}
	}
	limits = slices.DeleteFunc(limits, func(l limit) bool { return l.rate == 0 })
	for _, l := range limits {
		b := v.buckets[l.bucketKey]
		if b == nil {
			b = &bucket{at: user.time}
			v.buckets[l.bucketKey] = b
		}
		bytesPerSecond := float64(l.rate) / 8
		if user.time.After(b.at) {
			b.owed, b.at = max(0, b.owed-tolerance*bytesPerSecond*user.time.Sub(b.at).Seconds()), user.time
		}
		if b.owed+float64(user.length) > max(bytesPerSecond*burst.Seconds(), leastBurst) {
			r.traffic[direction].exceed(l.limit, l.rate, user)
			return
		}
	}
	for _, l := range limits {
		v.buckets[l.bucketKey].owed += float64(user.length)
	}
}

func (t *traffic) exceed(limit string, rate qos.Rate, user userPacket) {
	at := slices.IndexFunc(t.exceeded, func(e wire.Excess) bool { return e.Limit == limit })
	if at < 0 {
		at, t.exceeded = len(t.exceeded), append(t.exceeded, wire.Excess{Limit: limit, Rate: rate, Frame: user.frame, Time: user.time.UTC()})
	}
	t.exceeded[at].Packets++
	t.exceeded[at].Bytes += uint64(user.length)
}
