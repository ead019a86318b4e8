package agent

import (
	"log/slog"
	"net/netip"

	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// learningHost is the [sessions.Host] of an agent: it stores what is learned, and sends it down the pipeline.
type learningHost struct {
	*settings
	table    *sessions.Table
	store    *sessions.Store
	writer   *sessions.Writer
	kernel   *kernel
	export   func(*sessions.UEContext) *sessions.UE
	log      *slog.Logger
	logLimit *rate.Limiter
	// notEnforced counts the changes that were refused.
	notEnforced uint64
}

func (h *learningHost) Apply(ue *sessions.UEContext) {
	if len(ue.Flows) == 0 {
		h.remove(ue.ID)
	} else if err := h.put(h.export(ue)); err != nil {
		h.notEnforced++
		h.warn("a signalled change is not in force", "error", err)
	}
}

// put adds or replaces all that signalling has shown of a UE. It is in force on return, and keeps nothing that it was passed.
func (h *learningHost) put(learned *sessions.UE) error {
	if learned.ID == 0 || len(learned.Flows) > sessions.MaxFlowsPerUE {
		return refuse(ErrInvalid, "a learned UE needs an ID, and has at most %d bearers", sessions.MaxFlowsPerUE)
	}
	u := learned.Normalised()
	h.table.Lock()
	defer h.table.Unlock()
	if !h.writer.Fits(u) {
		return refuse(ErrFull, "there is no room for a UE's bearers: max_bearers is %d", h.table.MaxFlows)
	}
	h.kernel.noteTransit(u)
	h.store.RecordLearned(u)
	return h.writer.PutLearned(u)
}

func (h *learningHost) remove(id uint64) {
	h.table.Lock()
	defer h.table.Unlock()
	h.store.RecordUnlearned(id)
	h.writer.RemoveLearned(id)
}

func (h *learningHost) Packets(f *sessions.Flow) (packets uint64) {
	for _, counters := range h.kernel.Counters(f.Uplink.Tunnel, f.Downlink.Tunnel) {
		packets += counters.Packets + counters.Dropped
	}
	return packets
}

func (h *learningHost) InSite(address netip.Addr) bool {
	h.table.Lock()
	defer h.table.Unlock()
	return h.sites.holding(address) != 0
}

func (h *learningHost) NoteTransit(node netip.Addr) { h.kernel.NoteTransit(node) }

func (h *learningHost) Warn(warning string) { h.warn(warning) }

// warn keeps the network from filling the log.
func (h *learningHost) warn(message string, attributes ...any) {
	if h.logLimit.Allow() {
		h.log.Warn(message, attributes...)
	}
}
