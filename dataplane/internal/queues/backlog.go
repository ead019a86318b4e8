package queues

import (
	"encoding/binary"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Backlogs visits every lane of every site with the bytes that wait in it.
func (t *Tree) Backlogs(visit func(site uint16, lane qos.Lane, bytes uint64)) error {
	return t.eachClass(func(site uint16, lane qos.Lane, attrs *netlink.ClassAttrs) {
		if stats := attrs.Statistics; lane.Valid() && stats != nil && stats.Queue != nil {
			visit(site, lane, uint64(stats.Queue.Backlog))
		}
	})
}

// BacklogReader asks for one lane's backlog at a time, which the netlink library cannot.
// It reads the network namespace in which it was made, from any other too.
type BacklogReader struct{ requests *batch }

// NewBacklogReader returns a reader, which must be closed.
func NewBacklogReader() (BacklogReader, error) {
	requests, err := newBatch(0)
	return BacklogReader{requests}, err
}

// Close ends the reader.
func (r BacklogReader) Close() { r.requests.close() }

// Backlog returns the bytes that wait in a lane, or 0 if the tree has no such lane.
func (r BacklogReader) Backlog(t *Tree, site uint16, lane qos.Lane) uint64 {
	const backlogInQueueStats = 4 // after qlen, in struct gnet_stats_queue
	r.requests.ifindex = t.link.Attrs().Index
	// Older kernels answer this request only as the echo of a notification.
	answers, err := r.requests.request(unix.RTM_GETTCLASS, unix.NLM_F_ECHO, 0, classID(t.sites[site].queue, site, lane)).
		Execute(unix.NETLINK_ROUTE, unix.RTM_NEWTCLASS)
	if err != nil || len(answers) == 0 || len(answers[0]) < nl.SizeofTcMsg {
		return 0
	}
	attributes, _ := nl.ParseRouteAttrAsMap(answers[0][nl.SizeofTcMsg:]) // what cannot be read is absent
	stats, _ := nl.ParseRouteAttrAsMap(attributes[nl.TCA_STATS2].Value)
	if queue := stats[nl.TCA_STATS_QUEUE].Value; len(queue) >= backlogInQueueStats+4 {
		return uint64(binary.NativeEndian.Uint32(queue[backlogInQueueStats:]))
	}
	return 0
}
