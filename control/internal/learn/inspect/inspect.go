// Package inspect finds the bearers in a capture, and the traffic on them.
package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/proto/capture"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Options say which bearers are wanted.
type Options struct {
	// All adds those that have ended.
	All bool
	// Role picks the tunnels. With none, they are S1-U's, or S5/S8-U's if the capture sets up no others.
	Role qos.Role
}

// Read inspects a capture. One that is cut off gives what it holds, and a warning.
func Read(input io.Reader, options Options) (wire.Inspection, error) {
	views := []*view{newView(cmp.Or(options.Role, qos.RoleSGW))}
	if options.Role == "" {
		views = append(views, newView(qos.RolePGW))
	}
	readable, unreadable := 0, map[layers.LinkType]int{}
	snapLength := 0
	err := capture.Read(input, func(frame capture.Frame) {
		if !packet.Readable(frame.Link) && frame.Link != learn.LinkS1AP {
			unreadable[frame.Link]++
			return
		}
		if readable++; frame.Shortened {
			snapLength = len(frame.Data)
		}
		user, isUser := parseUserPacket(frame)
		for _, v := range views {
			if isUser {
				v.count(user)
			} else {
				v.now = frame.Time
				v.learner.Frame(frame.Time, frame.Link, frame.Data)
			}
		}
	})
	var result wire.Inspection
	if damage, ok := errors.AsType[*capture.DamageError](err); ok {
		result.Warnings = append(result.Warnings, damage.Error()+"; this is what it holds until then")
	} else if err != nil {
		return result, err
	}
	for _, link := range slices.Sorted(maps.Keys(unreadable)) {
		if readable == 0 {
			return result, fmt.Errorf("its link type, %d, is none of Ethernet, Linux cooked, raw IP and BSD loopback", link)
		}
		result.Warnings = append(result.Warnings, fmt.Sprintf("frames of link type %d cannot be read: %d skipped", link, unreadable[link]))
	}
	shown := views[0]
	if len(views) > 1 && len(views[1].byUplink) > 0 {
		note := "the capture has S5/S8 bearers too, which --role pgw shows"
		if len(shown.byUplink) == 0 {
			shown, note = views[1], "these are S5/S8 bearers, since the capture sets up none on S1"
		}
		result.Notes = append(result.Notes, note)
	}
	shown.report(&result, options.All)
	if snapLength > 0 && shown.learner.Counters().Malformed > 0 {
		result.Warnings = append(result.Warnings,
			fmt.Sprintf("the capture keeps only %d bytes of a frame, and signalling must be whole: capture with -s 0", snapLength))
	}
	return result, nil
}

func (v *view) report(result *wire.Inspection, all bool) {
	records := slices.SortedFunc(maps.Values(v.byUplink), func(a, b *record) int {
		const last = "~" // after any IMSI
		return cmp.Or(cmp.Compare(cmp.Or(a.row.IMSI, last), cmp.Or(b.row.IMSI, last)), cmp.Compare(a.ue, b.ue), cmp.Compare(a.row.EBI, b.row.EBI),
			a.row.Uplink.Address.Compare(b.row.Uplink.Address), cmp.Compare(a.row.Uplink.TEID, b.row.Uplink.TEID))
	})
	for _, r := range records {
		if all || !r.ended {
			result.Bearers = append(result.Bearers, r.inspected())
		}
	}
	counters := v.learner.Counters()
	result.Warnings = append(result.Warnings, v.warnings...)
	if v.unlisted > 0 {
		result.Warnings = append(result.Warnings, fmt.Sprintf("further warnings of these kinds: %d", v.unlisted))
	}
	if counters.Malformed > 0 {
		result.Warnings = append(result.Warnings, fmt.Sprintf("malformed messages skipped: %d; the last: %v", counters.Malformed, counters.LastMalformed))
	}
	for _, note := range []struct {
		count uint64
		what  string
	}{
		{uint64(len(records) - len(result.Bearers)), "bearers that ended before the capture did, which --all shows"},
		{v.unclaimed, "GTP-U packets on tunnels that are not among these"},
		{counters.Unmatched, "responses whose request the capture lacks"},
		{counters.Unknown, "messages of an unknown kind"},
		{counters.Refused, "bearers past the limit, which are left out"},
	} {
		if note.count > 0 {
			result.Notes = append(result.Notes, fmt.Sprintf("%s: %d", note.what, note.count))
		}
	}
	if counters.GTPC+counters.S1AP == 0 {
		result.Notes = append(result.Notes, "the capture has no GTPv2-C or S1AP: capture UDP port 2123 and SCTP as well, from before a UE attaches")
	}
}
