package dataplane

import (
	"fmt"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/table"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Apply changes the bearers of one UE from before, as they were last applied, to after. It does all or nothing,
// and is in force on return.
//
// A bearer is known by its uplink tunnel. It keeps its counters and how full its buckets are through any change,
// idle periods and handovers included. Where bearers that share an AMBR state different ones, the last that
// is not 0 counts. Until [Plane.Activate], bearers with no before take over what an earlier run left for them.
func (p *Plane) Apply(before, after []Bearer) error {
	for i := range after {
		if err := after[i].check(); err != nil {
			return fmt.Errorf("the bearer on %s: %w", after[i].Uplink.Tunnel, err)
		}
	}
	err := ErrClosed
	p.bearers.ifOpen(func() { err = p.bearers.apply(before, after) })
	if err != nil {
		return err
	}
	for i := range after {
		p.addresses.note(after[i].Uplink.Address, gatewayAddress)
	}
	return nil
}

// limitKey names a bucket among those of one UE.
type limitKey struct {
	direction qos.Direction
	place     uint8  // in the slot: MBR or APN-AMBR, then GBR or UE-AMBR
	apn       string // of an APN-AMBR
	bearer    table.Key
}

// limitsOf returns the buckets of one direction of a bearer, with the rates that the bearer states for them.
func limitsOf(b *Bearer, direction qos.Direction) (keys [2]limitKey, rates [2]qos.Rate) {
	leg := b.leg(direction)
	keys = [2]limitKey{{direction: direction}, {direction: direction, place: 1}}
	if !b.GBR {
		keys[0].apn = strings.ToLower(b.APN)
		return keys, [2]qos.Rate{leg.APNAMBR, leg.UEAMBR}
	}
	keys[0].bearer = table.KeyOf(b.Uplink.Tunnel)
	keys[1].bearer = keys[0].bearer
	rates[0] = leg.MBR
	if b.isReserved(direction) {
		rates[1] = leg.GBR
	}
	return keys, rates
}

type limit struct {
	bucket  uint32
	rate    qos.Rate
	changed bool
	window  time.Duration
}

// heldSlot is a slot that the UE had before a change.
type heldSlot struct {
	index       uint32
	counters    table.Counters
	uplink      table.Key
	direction   qos.Direction
	isForwarded bool
}

// change is one call of Apply.
type change struct {
	*bearerTable
	now      time.Duration
	held     smallMap[table.Key, heldSlot]
	downlink smallMap[table.Key, table.Key] // the key that each bearer's downlink had, by its uplink's
	wanted   smallMap[table.Key, struct{}]
	limits   smallMap[limitKey, limit]
}

func (t *bearerTable) beginChange() *change {
	if t.latest == nil {
		t.latest = &change{bearerTable: t}
	}
	c := t.latest
	c.now = monotonic()
	c.held.empty()
	c.downlink.empty()
	c.wanted.empty()
	c.limits.empty()
	return c
}

func (t *bearerTable) apply(before, after []Bearer) error {
	for i := range after {
		t.slots.Prefetch(keysOf(after[i].Uplink.Tunnel, after[i].Downlink.Tunnel))
	}
	c := t.beginChange()
	t.expireClosing(c.now)
	count := t.bearers + len(after) - len(before)
	if count > t.maxBearers && len(after) > len(before) {
		return fmt.Errorf("%w: it holds max_bearers (%d)", ErrFull, t.maxBearers)
	}
	if adopting := t.claimed != nil && len(before) == 0; adopting {
		c.findHeld(after, true)
	} else {
		c.findHeld(before, false)
	}
	if err := c.checkRoom(after); err != nil {
		return err
	}
	flowSets, err := t.flows.acquire(after)
	if err != nil {
		return err
	}

	// What the old slots held is released last, so that a bucket that passes from one slot to another is never free.
	c.setLimits()
	var replaced []table.Content
	for i := range after {
		replaced = c.writeBearer(&after[i], flowSets[i], replaced)
	}
	for i := range after {
		replaced = c.writeForwarding(&after[i], replaced)
	}
	c.retire(after)
	for _, content := range replaced {
		t.release(content)
	}
	for _, id := range flowSets {
		t.flows.release(id)
	}
	t.bearers = count
	return nil
}

func (c *change) findHeld(bearers []Bearer, onlyLeftOver bool) {
	for i := range bearers {
		b := &bearers[i]
		keys := keysOf(b.Uplink.Tunnel, b.Downlink.Tunnel)
		*c.downlink.at(keys[qos.Uplink]) = keys[qos.Downlink]
		for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
			index, ok := c.slots.Find(keys[direction])
			if !ok || onlyLeftOver && !c.isLeftOver(index) {
				continue
			}
			content := c.slots.Content(index)
			if isSpare(content) {
				continue
			}
			*c.held.at(keys[direction]) = heldSlot{index: index, counters: c.slots.Counters(index), uplink: keys[qos.Uplink], direction: direction}
			if wasGBR := content.Treatment.Flags&table.GBR != 0; wasGBR != b.GBR {
				continue
			}
			limitKeys, _ := limitsOf(b, direction)
			for place, bucket := range content.Buckets {
				if bucket != 0 {
					c.limits.at(limitKeys[place]).bucket = bucket
				}
			}
		}
		for _, tunnel := range b.Forwarding {
			key := table.KeyOf(tunnel)
			if index, ok := c.slots.Find(key); ok && c.slots.Content(index).Treatment.Flags&table.Forwarding != 0 {
				*c.held.at(key) = heldSlot{index: index, isForwarded: true}
			}
		}
	}
}

// checkRoom notes the tunnels and rates that are wanted, and finds whatever could stop the change half way.
func (c *change) checkRoom(after []Bearer) error {
	for i := range after {
		b := &after[i]
		for direction, key := range keysOf(b.Uplink.Tunnel, b.Downlink.Tunnel) {
			isTwice, isHeld := c.wanted.has(key), c.held.has(key)
			index, exists := c.slots.Find(key)
			if isTwice || exists && !isHeld && !c.isLeftOver(index) && !isSpare(c.slots.Content(index)) {
				return fmt.Errorf("%s: %w", b.leg(qos.Direction(direction)).Tunnel, ErrTunnelTaken)
			}
			if !exists && !c.slots.HasRoom(key) {
				return fmt.Errorf("%w: raise max_bearers", ErrFull)
			}
			c.wanted.at(key)
			limitKeys, rates := limitsOf(b, qos.Direction(direction))
			for place, rate := range rates {
				if rate != 0 {
					wanted := c.limits.at(limitKeys[place])
					wanted.rate, wanted.window = rate, table.Window(b.GBR, place)
				}
			}
		}
	}
	needed := 0
	for _, each := range c.limits.values {
		if each.bucket == 0 {
			needed++
		}
	}
	if needed > c.buckets.Available() {
		return fmt.Errorf("%w: raise max_bearers", ErrFull)
	}
	return nil
}

func (c *change) setLimits() {
	for i := range c.limits.values {
		switch each := &c.limits.values[i]; {
		case each.rate == 0:
			each.bucket = 0
		case each.bucket == 0:
			each.bucket = c.buckets.Take(each.rate, each.window, c.now)
		default:
			each.changed = c.buckets.SetRate(each.bucket, each.rate, each.window, c.now)
		}
	}
}

// write puts content under a key, and appends what the slot held before to replaced.
func (c *change) write(key table.Key, content table.Content, counters *table.Counters, replaced []table.Content) (uint32, []table.Content) {
	index, exists := c.slots.Find(key)
	if exists {
		replaced = append(replaced, c.slots.Content(index))
		if counters != nil {
			c.slots.SetCounters(index, *counters)
		}
		c.slots.Write(index, content)
	} else {
		if counters == nil {
			counters = &table.Counters{}
		}
		if index, exists = c.slots.Insert(key, content, *counters); !exists {
			return 0, replaced // HasRoom leaves a margin against this; the tunnel would pass as best effort
		}
	}
	c.retain(content)
	if c.claimed != nil {
		c.claimed[index] = true
	}
	return index, replaced
}

func (c *change) writeBearer(b *Bearer, flowSet uint32, replaced []table.Content) []table.Content {
	keys := keysOf(b.Uplink.Tunnel, b.Downlink.Tunnel)
	oldDownlink, existed := c.downlink.get(keys[qos.Uplink])
	oldKeys := [2]table.Key{qos.Uplink: keys[qos.Uplink], qos.Downlink: oldDownlink}
	for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
		key := keys[direction]
		limitKeys, _ := limitsOf(b, direction)
		first, _ := c.limits.get(limitKeys[0])
		second, _ := c.limits.get(limitKeys[1])
		content := table.Content{
			Treatment: b.treatment(direction), Site: uint16(b.Site), Buckets: [2]uint32{first.bucket, second.bucket}, FlowSet: flowSet,
			BudgetMS: uint16(min(max(b.DelayBudget, 0), time.Minute).Milliseconds()),
		}
		content.Treatment.Flags |= flagIf(key.Parked, table.Parked) | flagIf(!key.Parked, table.Live) |
			flagIf(direction == c.egress, table.Egress) | flagIf(first.bucket != 0 || second.bucket != 0 && !b.GBR, table.Limited)

		// A slot that stays goes on counting. Any other starts from the one that it follows.
		counters := &table.Counters{}
		if old, ok := c.held.get(oldKeys[direction]); existed && ok && oldKeys[direction] == key {
			counters = nil
		} else if existed && ok {
			*counters = old.counters
		}
		var index uint32
		index, replaced = c.write(key, content, counters, replaced)
		if first.changed || second.changed {
			c.slots.Revoke(index)
		}
	}
	return replaced
}

func (c *change) writeForwarding(b *Bearer, replaced []table.Content) []table.Content {
	for _, tunnel := range b.Forwarding {
		key := table.KeyOf(tunnel)
		index, exists := c.slots.Find(key)
		isWanted, isHeld := c.wanted.has(key), c.held.has(key)
		if !tunnel.Valid() || isWanted || exists && !isHeld && !isSpare(c.slots.Content(index)) || !exists && c.spares >= c.maxSpares {
			continue
		}
		// With no site of its own, it is queued for whichever site it is sent to.
		content := table.Content{Treatment: b.treatment(qos.Downlink)}
		content.Treatment.Flags |= table.Live | table.Egress | table.Forwarding
		_, replaced = c.write(key, content, nil, replaced)
		c.wanted.at(key)
	}
	return replaced
}

// retire removes the slots that the UE no longer has. The tunnel that a handover left stays a little, for its End Marker.
func (c *change) retire(after []Bearer) {
	var moved map[table.Key]bool
	for key, old := range c.held.all() {
		if c.wanted.has(key) {
			continue
		}
		if moved == nil {
			moved = map[table.Key]bool{}
			for i := range after {
				moved[table.KeyOf(after[i].Uplink.Tunnel)] = after[i].Downlink.Valid()
			}
		}
		if old.isForwarded || old.direction != qos.Downlink || key.Parked || !moved[old.uplink] || c.spares >= c.maxSpares {
			c.remove(old.index)
			continue
		}
		was := c.slots.Content(old.index)
		closing := table.Content{Treatment: was.Treatment, Site: was.Site}
		closing.Treatment.Flags = was.Treatment.Flags&(table.Live|table.Egress) | table.Closing
		c.slots.Write(old.index, closing)
		c.retain(closing)
		c.release(was)
		c.closing = append(c.closing, closingTunnel{key, c.now + closingTime})
	}
}

func flagIf(condition bool, flag uint8) uint8 {
	if condition {
		return flag
	}
	return 0
}
