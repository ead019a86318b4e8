package sessions

import (
	"slices"
	"time"
)

// Clock tells the time, and numbers the messages of all interfaces in one sequence.
type Clock struct {
	now time.Time
	seq uint64
}

// Now returns the latest time that the editor was given.
func (c *Clock) Now() time.Time { return c.now }

// Seq returns the number of the message in hand, which tells which of two came first. It is never 0.
func (c *Clock) Seq() uint64 { return c.seq }

// NextMessage is called by a state machine before it handles a message.
func (c *Clock) NextMessage() { c.seq++ }

// Changes lists the UEs that have changed since the last [Editor.Flush].
type Changes struct{ list []*UEContext }

// Mark notes that a UE has changed.
func (c *Changes) Mark(ue *UEContext) {
	if !ue.changed {
		ue.changed, c.list = true, append(c.list, ue)
	}
}

// drain visits each changed UE once. One that lost a tunnel comes before the one that took it.
func (c *Changes) drain(visit func(*UEContext)) {
	for _, yielded := range [...]bool{true, false} {
		for _, ue := range c.list {
			if ue.changed && (!yielded || ue.yielded) {
				visit(ue)
				ue.changed, ue.yielded = false, false
			}
		}
	}
	c.list = nil
}

// drainOne visits a UE if it has changed since the list had a length.
func (c *Changes) drainOne(ue *UEContext, since int, visit func(*UEContext)) {
	if at := slices.Index(c.list[since:], ue); at >= 0 {
		c.list = slices.Delete(c.list, since+at, since+at+1)
		visit(ue)
		ue.changed, ue.yielded = false, false
	}
}
