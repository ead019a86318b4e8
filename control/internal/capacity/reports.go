package capacity

import (
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"github.com/firelane-lte/firelane/control/internal/store"
)

// StoreName is the file of reports in the state directory. Its format has the version of package store.
const StoreName = "capacities.store"

// mostRecords bounds the history that a start must read.
const mostRecords = 10_000

// record is a site's latest report. An empty report ends the one before.
type record struct {
	Site string `json:"site"`
	Report
}

// reports holds the latest report of each site, by the site's name.
type reports struct {
	path   string
	latest map[string]Report
	// log is nil until there is a report to store, so that an agent can start on a full disk. createFault says why it still is.
	log         *store.Log
	createFault error
	// records counts what the log has gained since it was last rewritten.
	records int
}

func openReports(stateDir string) (r *reports, err error) {
	r = &reports{path: filepath.Join(stateDir, StoreName), latest: map[string]Report{}}
	if _, err = os.Stat(r.path); errors.Is(err, fs.ErrNotExist) {
		return r, nil
	}
	r.log, err = store.Open(r.path, r.replay)
	return r, err
}

func (r *reports) replay(encoded []byte) error {
	var next record
	err := json.Unmarshal(encoded, &next)
	if err == nil {
		r.set(next)
	}
	return err
}

func (r *reports) set(next record) {
	r.records++
	if r.latest[next.Site] = next.Report; next.Rates == (Rates{}) {
		delete(r.latest, next.Site)
	}
}

// put does not wait for the disk, since reports may come every second. A report that cannot be
// stored is in force all the same, and [Tracker.StoreFault] tells.
func (r *reports) put(site string, report Report) {
	if r.latest[site] == report {
		return
	}
	next := record{site, report}
	r.set(next)
	if r.log == nil {
		r.create()
		return
	}
	r.log.Append(next.encode())
	_ = r.log.Flush()
}

func (r *reports) create() {
	log, err := store.Open(r.path, func([]byte) error { return nil })
	if r.createFault = err; err != nil {
		return
	}
	r.log = log
	for site, report := range r.latest {
		r.log.Append(record{site, report}.encode())
	}
	_ = r.log.Flush()
}

func (r *reports) fault() error {
	if r.log == nil {
		return r.createFault
	}
	return r.log.Fault()
}

func (r *reports) close() error {
	if r.log == nil {
		return nil
	}
	return r.log.Close()
}

func (r record) encode() []byte {
	encoded, _ := json.Marshal(r) // no field of a report can fail
	return encoded
}

// upkeep returns the slow part of keeping the log durable and short, which needs no lock.
func (r *reports) upkeep() func() error {
	if r.createFault != nil {
		r.create()
	}
	if r.log == nil {
		return func() error { return nil }
	}
	if !r.log.WantsRewrite() && r.records < mostRecords {
		return r.log.Sync
	}
	r.records = 0
	latest, finish := maps.Clone(r.latest), r.log.BeginRewrite()
	return func() error {
		return finish(func(yield func([]byte) bool) {
			for site, report := range latest {
				if !yield(record{site, report}.encode()) {
					return
				}
			}
		})
	}
}

// CheckStore refuses what [Open] would, and changes nothing.
func CheckStore(stateDir string) error {
	return store.Read(filepath.Join(stateDir, StoreName), (&reports{latest: map[string]Report{}}).replay)
}
