package link

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// meter turns the kernel's running counters into usage. It looks only at devices that have an account.
type meter struct {
	enforcer Enforcer

	// mu is taken under the agent's lock, so it is never held while calling the agent.
	mu       sync.Mutex
	accounts map[string]string // by IMSI; written under both locks
	ended    []wire.Bearer

	reading sync.Mutex
	last    map[string]map[qos.Tunnel]api.Counts // by IMSI
	unsent  map[UsageKey]api.Counts
}

func newMeter(enforcer Enforcer) *meter {
	return &meter{
		enforcer: enforcer, accounts: map[string]string{},
		last: map[string]map[qos.Tunnel]api.Counts{}, unsent: map[UsageKey]api.Counts{},
	}
}

func (m *meter) knows(imsi string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.accounts[imsi] != ""
}

func (m *meter) noteEnd(bearer wire.Bearer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.accounts[bearer.IMSI] != "" {
		m.ended = append(m.ended, bearer)
	}
}

// changeAccount settles a device whose document is about to change, under its old account and QCIs.
func (m *meter) changeAccount(imsi, account string) {
	m.reading.Lock()
	defer m.reading.Unlock()
	if account != "" || m.accounts[imsi] != "" {
		m.read(imsi)
		m.setAccount(imsi, account)
	}
}

// keepOnly closes the accounts that a whole set of documents lacks.
func (m *meter) keepOnly(documents map[string]Document) {
	for _, imsi := range m.devices() {
		if documents[imsi].Account == "" {
			m.changeAccount(imsi, "")
		}
	}
}

func (m *meter) setAccount(imsi, account string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.accounts[imsi] = account; account == "" {
		delete(m.accounts, imsi)
		delete(m.last, imsi)
	}
}

func (m *meter) devices() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.AppendSeq(make([]string, 0, len(m.accounts)), maps.Keys(m.accounts))
}

// readAll lets go of its lock between devices, so that an emergency does not wait for it.
func (m *meter) readAll() {
	for _, imsi := range m.devices() {
		m.settle(imsi)
	}
}

// settle credits a device's new traffic, if it has an account.
func (m *meter) settle(imsi string) {
	m.reading.Lock()
	defer m.reading.Unlock()
	if m.accounts[imsi] != "" {
		m.read(imsi)
	}
}

// read credits a device's new traffic. For a device with no account yet, it only notes where the counters stand.
func (m *meter) read(imsi string) {
	m.mu.Lock()
	ended := m.ended
	m.ended = nil
	m.mu.Unlock()
	for _, bearer := range ended {
		m.credit(bearer)
		delete(m.last[bearer.IMSI], bearer.Uplink.Tunnel)
	}
	for bearer := range m.enforcer.Bearers(imsi, "") {
		now := m.credit(bearer)
		if m.last[imsi] == nil {
			m.last[imsi] = map[qos.Tunnel]api.Counts{}
		}
		m.last[imsi][bearer.Uplink.Tunnel] = now
	}
}

func (m *meter) credit(bearer wire.Bearer) api.Counts {
	now := api.Counts{UplinkBytes: bearer.Uplink.Bytes, DownlinkBytes: bearer.Downlink.Bytes, DroppedPackets: bearer.Uplink.Dropped + bearer.Downlink.Dropped}
	last := m.last[bearer.IMSI][bearer.Uplink.Tunnel]
	more := api.Counts{
		UplinkBytes: growth(last.UplinkBytes, now.UplinkBytes), DownlinkBytes: growth(last.DownlinkBytes, now.DownlinkBytes),
		DroppedPackets: growth(last.DroppedPackets, now.DroppedPackets),
	}
	if account := m.accounts[bearer.IMSI]; account != "" && more != (api.Counts{}) {
		key := UsageKey{Day: time.Now().UTC().Format(time.DateOnly), IMSI: bearer.IMSI, Account: account, QCI: bearer.Effective.QCI}
		m.unsent[key] = m.unsent[key].Plus(more)
	}
	return now
}

// growth takes a counter that has fallen to have started again from zero.
func growth(last, now uint64) uint64 {
	if now < last {
		return now
	}
	return now - last
}

func (m *meter) take(limit int) (usage []Usage) {
	m.reading.Lock()
	defer m.reading.Unlock()
	for key, counts := range m.unsent {
		if len(usage) == limit {
			break
		}
		usage = append(usage, Usage{key, counts})
		delete(m.unsent, key)
	}
	return usage
}
