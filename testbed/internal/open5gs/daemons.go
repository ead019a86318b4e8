package open5gs

import (
	"context"
	"embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

const startTimeout = time.Minute

//go:embed configs
var configFiles embed.FS

var configs = template.Must(template.New("").Funcs(template.FuncMap{
	"kbit": func(rate qos.Rate) string { return fmt.Sprintf("{value: %d, unit: 1}", rate/qos.Kbit) },
	"arp": func(arp qos.ARP) string {
		code := map[bool]int{false: 1, true: 2}
		return fmt.Sprintf("{priority_level: %d, pre_emption_capability: %d, pre_emption_vulnerability: %d}",
			arp.Level, code[arp.MayPreempt], code[arp.Preemptable])
	},
}).ParseFS(configFiles, "configs/*"))

// installation is where Open5GS keeps its daemons and freeDiameter's dictionaries.
type installation struct{ Bin, Dictionaries string }

func findInstallation() (installation, error) {
	smf, err := exec.LookPath(filepath.Join(os.Getenv("OPEN5GS_BIN"), "open5gs-smfd"))
	if err == nil {
		smf, err = filepath.EvalSymlinks(smf)
	}
	if err != nil {
		return installation{}, fmt.Errorf("this needs Open5GS on PATH, or its bin folder in OPEN5GS_BIN: %w", err)
	}
	bin := filepath.Dir(smf)
	for _, lib := range []string{"lib*", "lib/*"} {
		if found, _ := filepath.Glob(filepath.Join(bin, "..", lib, "freeDiameter", "dict_dcca_3gpp.fdx")); len(found) > 0 {
			return installation{bin, filepath.Dir(found[0])}, nil
		}
	}
	return installation{}, fmt.Errorf("the Open5GS in %s has no freeDiameter/dict_dcca_3gpp.fdx in the lib folder beside it", bin)
}

// Start runs the daemons until the test ends, and returns when a UE can attach.
// With a PCRF of the caller's, that also takes [Core.AwaitGx].
func (c *Core) Start(t lab.T) {
	t.Helper()
	var err error
	c.dir, err = os.MkdirTemp("", "open5gs-")
	lab.Must(t, err)
	t.Cleanup(func() {
		for name, daemon := range c.daemons {
			if t.Failed() {
				lines := strings.SplitAfter(daemon.Output(), "\n")
				t.Logf("the end of the %s's log:\n%s", name, strings.Join(lines[max(0, len(lines)-6):], ""))
			}
		}
		for _, daemon := range c.daemons {
			daemon.Kill()
		}
		_ = os.RemoveAll(c.dir)
	})
	lab.Must(t, c.writeConfigs())

	ctx, cancel := context.WithTimeout(t.Context(), startTimeout)
	defer cancel()
	// Each server is up before its client, which would otherwise wait seconds to try again.
	names, withPCRF := []string{"upf", "sgwu", "sgwc", "smf"}, len(c.options.Policies) > 0
	if withPCRF {
		names = append([]string{"pcrf"}, names...)
	}
	for _, name := range names {
		cmd := exec.Command(filepath.Join(c.install.Bin, "open5gs-"+name+"d"), "-c", filepath.Join(c.dir, name+".yaml"))
		daemon, err := c.Host.Start(cmd)
		lab.Must(t, err)
		c.daemons[name] = daemon
		lab.Must(t, c.awaitLog(ctx, name, "initialize...done", 1))
	}
	lab.Must(t, c.Host.SetUp("ogstun", Server.String()+"/16"))
	lab.Must(t, c.awaitLog(ctx, "sgwc", "PFCP associated", 1))
	lab.Must(t, c.awaitLog(ctx, "smf", "PFCP associated", 1))
	if withPCRF {
		lab.Must(t, c.AwaitGx(ctx, StockPCRF.Host, 1))
	}
}

// AwaitGx returns once the SMF has connected to a Diameter host that many times since it started.
func (c *Core) AwaitGx(ctx context.Context, host string, times int) error {
	return c.awaitLog(ctx, "smf", fmt.Sprintf("CONNECTED TO '%s'", host), times)
}

// Daemon returns the process of the sgwc, sgwu, smf, upf or pcrf.
func (c *Core) Daemon(name string) *lab.Process { return c.daemons[name] }

func (c *Core) awaitLog(ctx context.Context, name, text string, times int) error {
	if err := c.daemons[name].AwaitOutput(ctx, text, times); err != nil {
		return fmt.Errorf("open5gs-%sd: %w", name, err)
	}
	return nil
}

func (c *Core) writeConfigs() error {
	values := map[string]any{
		"Dir": c.dir, "Dictionaries": c.install.Dictionaries, "Gateway": c.Gateway, "Server": Server,
		"Policies": c.options.Policies, "GxPeers": c.options.GxPeers,
	}
	for _, config := range configs.Templates() {
		if filepath.Ext(config.Name()) == "" {
			continue // a part of the others
		}
		var text strings.Builder
		if err := config.Execute(&text, values); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(c.dir, config.Name()), []byte(text.String()), 0o600); err != nil {
			return err
		}
	}
	return nil
}
