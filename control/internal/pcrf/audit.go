package pcrf

import (
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
)

const (
	auditInterval = time.Second
	// One audit in so many is thorough.
	thoroughEvery = 5
	// maxAudited bounds the sessions of one audit. The table's order chooses other ones each time.
	maxAudited = 500
)

// auditor compares rules with the bearers that agents have learned. It is the only way to know that the radio
// refused or released one of Open5GS's bearers, or that the backhaul has no room for a guarantee.
type auditor struct {
	store *store
	// learned asks the agents for some devices' bearers, by IMSI.
	learned func(ctx context.Context, imsis []string) (map[string][]pcc.LearnedBearer, error)
	rounds  int
}

func (a *auditor) audit(ctx context.Context) {
	a.rounds++
	keys, imsis := a.due(a.rounds%thoroughEvery == 0)
	if len(keys) == 0 {
		return
	}
	asked := time.Now()
	bearers, err := a.learned(ctx, imsis)
	if err != nil {
		return
	}
	a.store.Lock()
	defer a.store.Unlock()
	for _, key := range keys {
		if sess := a.store.table.Session(key); sess != nil && bearers[sess.IMSI] != nil && sess.Audit(bearers[sess.IMSI], asked, time.Now()) {
			a.store.putSession(sess)
			a.store.queueSession(key, bulk)
		}
	}
}

func (a *auditor) due(thorough bool) (keys, imsis []string) {
	a.store.Lock()
	defer a.store.Unlock()
	for key, sess := range a.store.table.WithRules() {
		if len(keys) == maxAudited {
			break
		} else if sess.NeedsAudit(thorough) && a.store.scheduler.leads(sess.Peer) {
			keys, imsis = append(keys, key), append(imsis, sess.IMSI)
		}
	}
	slices.Sort(imsis)
	return keys, slices.Compact(imsis)
}
