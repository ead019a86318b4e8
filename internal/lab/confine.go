package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// Confine makes the agent's later commands run as the packaged unit does: with bpffs mounted
// beforehand, and with only the capabilities that packaging/firelane.service leaves.
func (a *Agent) Confine() error {
	root, err := Root()
	if err != nil {
		return err
	}
	unit, err := os.ReadFile(filepath.Join(root, "packaging", "firelane.service"))
	if err != nil {
		return err
	}
	kept := "-all"
	for _, capability := range regexp.MustCompile(`CAP_(\w+)`).FindAllStringSubmatch(string(unit), -1) {
		kept += ",+" + strings.ToLower(capability[1])
	}
	script := fmt.Sprintf("#!/bin/sh\nexec setpriv --no-new-privs --bounding-set=%s --inh-caps=-all '%s' \"$@\"\n", kept, a.Binary)
	a.Binary = filepath.Join(a.Dir, "confined")
	// Another process writes it, since a descriptor open for writing here could be forked, and make the script busy.
	_, err = a.Namespace.Run("sh", "-ec", `printf %s "$1" >"$2"; chmod 700 "$2"; mount -t bpf -o mode=700 bpf /sys/fs/bpf`, "sh", script, a.Binary)
	return err
}
