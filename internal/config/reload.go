package config

import (
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// CheckReload refuses next if it differs from the running configuration in a key that is read only at start.
func (c *Config) CheckReload(next *Config) error {
	const cause = "%s takes a restart, which leaves enforcement in place"
	for field, value := range reflect.ValueOf(*c).Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if key == "" || field.Tag.Get("reload") == "live" {
			continue
		}
		if !reflect.DeepEqual(value.Interface(), reflect.ValueOf(*next).FieldByIndex(field.Index).Interface()) {
			return next.doc.Errorf(key, cause, "changing this key")
		}
	}
	if c.Classes().DelayBudgets() != next.Classes().DelayBudgets() {
		return next.doc.Errorf("qcis", cause, "changing a lane's tightest delay budget")
	}
	return nil
}

var stateDirLine = regexp.MustCompile(`(?mi)^state_dir *:.*$`)

// FindStateDir returns the state directory that a file names. It tries to overlook faults in the rest
// of the file, so that a running agent can be reached while its configuration is being mended.
func FindStateDir(path string) (string, error) {
	data, err := read(path)
	if err != nil {
		return "", err
	}
	c, err := Parse(path, data)
	if err == nil {
		return c.StateDir, nil
	}
	var lone Config
	if _, lineErr := yamlfile.Decode(path, stateDirLine.Find(data), &lone); lineErr != nil || lone.StateDir == "" {
		return "", err
	}
	lone.File, err = filepath.Abs(path)
	return filepath.Clean(lone.Path(lone.StateDir)), err
}
