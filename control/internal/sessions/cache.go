package sessions

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
)

// cache keeps the contexts of some UEs decoded and in the editor's indexes. Those of all others are only in the table,
// where they take a fifth of the memory.
type cache struct {
	editor  *Editor
	table   *Table
	evicted evictedIndex
	// cursor is the last cached UE that was tried for eviction.
	cursor int

	keys    []hashindex.Key
	encoded []byte
	peeked  decodedContext
}

// visitKeys passes over every index entry of an evictable UE. It returns their distinct hashes, which last until
// the next call, and whether a check held.
func (c *cache) visitKeys(ue *UEContext, op indexOp) (keys []hashindex.Key, ok bool) {
	e, pass := c.editor, &indexPass{op: op, keys: c.keys[:0]}
	e.UEs.visitKeys(pass, ue)
	for _, f := range ue.Flows {
		e.Tunnels.visitKeys(pass, f)
		e.Controls.visitKeys(pass, f)
	}
	if ue.serving != nil {
		e.Connections.visitKeys(pass, ue.serving)
	}
	c.keys = pass.keys
	return pass.keys, !pass.failed
}

// evictable reports whether a UE's encoded context says all that there is to it: no procedure is under way.
func (ue *UEContext) evictable() bool {
	if ue.changed || len(ue.Flows) > maxEncodedFlows || slices.ContainsFunc(ue.Flows, func(f *FlowContext) bool { return len(f.Forwarding) > 0 }) {
		return false
	}
	c := ue.serving
	if c == nil {
		return len(ue.connections) == 0
	}
	busy := c.Provisional || c.Procedures != nil && c.Procedures.Pending()
	return len(ue.connections) == 1 && !busy && c.Ciphered == ue.ciphered &&
		cmp.Or(c.IMSI, ue.IMSI) == ue.IMSI && cmp.Or(c.NewTMSI, c.TMSI, ue.tmsi) == ue.tmsi
}

// evict leaves a UE to the table if it can. Nothing may still point to it.
func (c *cache) evict(ue *UEContext) {
	if !ue.evictable() {
		return
	}
	if _, owned := c.visitKeys(ue, checkOwned); !owned {
		return
	}
	// The table mostly has the context already, and then its lock is not needed.
	c.encoded = appendContext(c.encoded[:0], ue, c.editor.options.Role)
	if held, _ := c.table.slots.read(ue.slot); held.context != string(c.encoded) || held.id() != ue.ID {
		c.table.Lock()
		if !c.table.putContextAt(ue.slot, ue.ID, c.encoded) {
			ue.slot = c.table.PutContext(ue.ID, c.encoded)
		}
		c.table.Unlock()
	}
	if c.evicted.at(ue.slot).id != 0 { // the slot's last UE was removed a moment ago, and is yet to be forgotten
		return
	}
	keys, _ := c.visitKeys(ue, deleteKeys)
	c.evicted.add(ue, keys)
	if serving := ue.serving; serving != nil {
		delete(serving.Association.connections, serving)
	}
	c.editor.UEs.unlist(ue)
}

// trim evicts some UEs while there are at least so many. Those that were loaded last have the longest wait.
func (c *cache) trim(limit int) {
	const tries = 16
	for range tries {
		if limit == 0 || len(c.editor.UEs.cached) < limit {
			return
		}
		c.evict(c.editor.UEs.next(&c.cursor))
	}
}

// peek returns a copy of the evicted UE in a slot, which lasts until the next call, or nil.
func (c *cache) peek(slot uint32) *UEContext { return c.decode(slot, &c.peeked) }

func (c *cache) decode(slot uint32, into *decodedContext) *UEContext {
	held := c.evicted.at(slot)
	if held.id == 0 {
		return nil
	}
	_ = into.decode(slot, held.id, c.table.slots.context(slot, held.id)) // it was read or written before
	into.connect(held.association)
	return &into.UEContext
}

func (c *cache) load(slot uint32) *UEContext {
	ue := c.decode(slot, new(decodedContext))
	keys, _ := c.visitKeys(ue, insertKeys)
	c.evicted.remove(slot, keys)
	if serving := ue.serving; serving != nil {
		serving.Association.connections[serving] = struct{}{}
	}
	c.editor.UEs.list(ue)
	return ue
}

// loadAll reports whether any evicted UE had the hash. Loading one that only shares it does no harm.
func (c *cache) loadAll(key hashindex.Key) (loaded bool) {
	for slot, found := c.evicted.byKey.First(key); found; slot, found = c.evicted.byKey.First(key) {
		c.load(slot)
		loaded = true
	}
	return loaded
}

// edit lets change take tunnels or flows from an evicted UE, applies that at once, and evicts the UE again.
// So news that concerns every UE never has them all decoded.
func (c *cache) edit(slot uint32, change func(*UEContext)) {
	e := c.editor
	ue, since, flows := c.load(slot), len(e.Changes.list), e.Flows.count
	change(ue)
	e.applied += e.Flows.count - flows
	if e.Changes.drainOne(ue, since, e.apply); len(ue.Flows) > 0 {
		c.evict(ue)
	}
}
