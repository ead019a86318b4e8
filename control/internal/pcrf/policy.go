package pcrf

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// policyView lets the policy and the table be looked at together.
type policyView struct {
	// subscriber calls use with a device's policy, which does not change meanwhile. It does not wait for
	// an engine that has no store: nobody is then signed in to the device, and current is false.
	subscriber func(imsi string, use func(s policy.Subscriber, current bool))
	table      sync.Locker
	classes    atomic.Pointer[qos.Classes]
}

// locked calls use under the table's lock.
func (v *policyView) locked(imsi string, use func(p pcc.Policy, current bool)) {
	v.subscriber(imsi, func(s policy.Subscriber, current bool) {
		v.table.Lock()
		defer v.table.Unlock()
		use(v.of(s, time.Now()), current)
	})
}

func (v *policyView) of(s policy.Subscriber, now time.Time) pcc.Policy {
	return pcc.Policy{Subscriber: s, Setting: policy.Setting{Now: now, Classes: *v.classes.Load()}}
}
