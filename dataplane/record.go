package dataplane

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/firelane-lte/firelane/internal/atomicfile"
)

const (
	recordFile    = "kernel.json"
	recordVersion = 1
)

// record is what Detach needs to leave each interface as it was. It is written before the changes that it describes.
type record struct {
	Version int `json:"version"`
	// BootID tells whether the kernel that was changed is still the one that runs.
	BootID string `json:"boot_id"`
	// Namespace is the cookie of the network namespace that holds the interfaces.
	Namespace  uint64                      `json:"namespace"`
	Interfaces map[string]*interfaceRecord `json:"interfaces"`

	path  string
	owner string // tells this state directory's programs, pins and links from another's
	saved []byte
	// elsewhere is the namespace that the file named, if that is not this one.
	elsewhere uint64
}

type interfaceRecord struct {
	Index      int               `json:"index"`
	HadClsact  bool              `json:"had_clsact"`
	TxQueueLen int               `json:"tx_queue_len"`
	MayHaveXDP bool              `json:"may_have_xdp"`
	XPS        map[string]string `json:"xps,omitempty"`
}

// resolve follows the links in a path, as far as it exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil || path == filepath.Dir(path) {
		return resolved
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}

func readRecord(stateDir string) (*record, error) {
	dir, err := filepath.Abs(stateDir)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256([]byte(resolve(dir)))
	r := &record{path: filepath.Join(dir, recordFile), owner: fmt.Sprintf("%x", sum[:8])}
	var damage error
	if r.saved, err = os.ReadFile(r.path); err == nil {
		damage = json.Unmarshal(r.saved, r)
	}
	switch {
	case r.Version > recordVersion:
		return nil, fmt.Errorf("%s is from a newer Firelane (format %d; this one reads up to %d): run that release", r.path, r.Version, recordVersion)
	case damage != nil:
		return nil, fmt.Errorf("%s, the record of what was changed in the kernel, is damaged (%w): move it away, and run `firelane detach` with the config", r.path, damage)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("read %s, the record of what was changed in the kernel: %w", r.path, err)
	}
	bootID, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it, the interface's index still has to match
	if id := string(bytes.TrimSpace(bootID)); r.BootID != id || r.Interfaces == nil {
		r.BootID, r.Interfaces = id, map[string]*interfaceRecord{}
	}
	if here := namespaceCookie(); r.Namespace != here {
		if len(r.Interfaces) > 0 {
			r.elsewhere = r.Namespace
		}
		r.Namespace, r.Interfaces = here, map[string]*interfaceRecord{}
	}
	r.Version = recordVersion
	return r, nil
}

// save writes only what has changed, so that a restart needs no room on the disk.
func (r *record) save() error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil || bytes.Equal(data, r.saved) {
		return err
	}
	if err := atomicfile.Write(r.path, data, 0o600); err != nil {
		return fmt.Errorf("record the changes to the kernel: %w", err)
	}
	r.saved = data
	return nil
}
