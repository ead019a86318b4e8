package sessions

import (
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// tableHost puts what is learned in the table, as the agent does.
type tableHost struct {
	PassiveHost
	t      failer
	editor *Editor
	writer *Writer
}

func (h *tableHost) Apply(ue *UEContext) {
	h.writer.table.Lock()
	defer h.writer.table.Unlock()
	if len(ue.Flows) == 0 {
		h.writer.RemoveLearned(ue.ID)
	} else {
		expect(h.t, "learning", h.writer.PutLearned(h.editor.Export(ue).Normalised()), nil)
	}
}

// An operator changes the table while the editor works, so the slot of an evicted UE may be emptied and used again
// before the editor hears of it.
func TestTheEditorAndTheTableAgreeWhateverAnOperatorDoes(t *testing.T) {
	number := rapid.Uint32Range(1, 5)
	rapid.Check(t, func(t *rapid.T) {
		table := NewTable(100)
		h := &tableHost{t: t, writer: NewWriter(table, nil)}
		start := func() {
			h.editor = NewEditor(table, h, EditorOptions{Role: qos.RoleSGW, CacheSize: 1})
			h.editor.Restore(0, func(id uint64, err error) { t.Fatalf("restoring UE %d: %v", id, err) })
		}
		catchUp := func(*rapid.T) {
			for h.editor.ForgetRemoved(); len(table.slots.removed) > 0; {
				h.editor.ForgetRemoved()
			}
			var known, held []string
			for ue := range h.editor.Contexts() {
				known = append(known, h.editor.Export(ue).Context)
			}
			for _, each := range table.learned() {
				held = append(held, each.context)
			}
			expect(t, "the learned UEs", slices.Sorted(slices.Values(known)), slices.Sorted(slices.Values(held)))
		}
		start()
		t.Repeat(map[string]func(*rapid.T){
			"signal": func(t *rapid.T) {
				e := h.editor
				f := e.Flows.Ensure(e.UEs.Identify(nil, imsi(number.Draw(t, "imsi"))), 5, eps.EndpointOf(up(number.Draw(t, "uplink"))))
				e.Tunnels.SetDownlink(f, eps.EndpointOf(down(number.Draw(t, "downlink"))))
				e.Flush()
			},
			"load":     func(t *rapid.T) { load(t, h.writer, imsi(number.Draw(t, "imsi")), bearer(number.Draw(t, "tunnels"))) },
			"remove":   func(t *rapid.T) { expect(t, "the removal", h.writer.RemoveIMSI(imsi(number.Draw(t, "imsi"))), nil) },
			"catch up": catchUp,
			"restart": func(t *rapid.T) {
				catchUp(t)
				start()
			},
		})
		for n := range uint32(5) {
			expect(t, "the removal", h.writer.RemoveIMSI(imsi(n+1)), nil)
		}
		catchUp(t)
		expect(t, "what is left", []any{h.editor.Size(), table.Flows(), table.index.Len()}, []any{Size{}, 0, 0})
	})
}

func TestTheEditorWorksBesideAnOperatorAndASnapshot(t *testing.T) {
	const ues, rounds = 50, 20_000
	table := NewTable(2 * ues)
	h := &tableHost{t: t, writer: NewWriter(table, nil)}
	e := NewEditor(table, h, EditorOptions{Role: qos.RoleSGW, CacheSize: 2})
	h.editor = e
	removeIMSI := func(n uint32) {
		table.Lock()
		defer table.Unlock()
		table.Snapshot()
		_ = h.writer.RemoveIMSI(imsi(n % ues)) // with no update of its own, a writer cannot fail
	}
	var operator sync.WaitGroup
	operator.Go(func() {
		for n := range uint32(rounds) {
			removeIMSI(7 * n)
		}
	})
	for n := range uint32(rounds) {
		e.ForgetRemoved()
		e.Flows.Ensure(e.UEs.Identify(nil, imsi(n%ues)), 5, eps.EndpointOf(up(1+n%ues)))
		e.Flush()
	}
	operator.Wait()
	e.ForgetRemoved()
	expect(t, "the editor's flows", e.Size().Flows, table.Flows())
	for n := range uint32(ues) {
		removeIMSI(n)
	}
	e.ForgetRemoved()
	expect(t, "what is left", []any{e.Size(), table.index.Len()}, []any{Size{}, 0})
}
