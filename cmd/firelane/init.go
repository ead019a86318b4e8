package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/atomicfile"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/discover"
)

func init() { register(newInitCommand) }

type initFlags struct {
	downlink, uplink             *qos.Rate
	role, stateDir, probe        string
	interfaces                   []string
	wait                         time.Duration
	observe, sense, force, print bool
}

func newInitCommand(a *app) *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Look at this host and write a config for it",
		Long: "Find the tunnels, the signalling and the eNodeBs from this host's sockets and a few seconds of its traffic,\n" +
			"and write the config file. It sends nothing. The capacities are left to fill in, unless the flags give them.\n" +
			"It replaces no file but the package's untouched sample, unless --force is given.\n\n" + discover.AboutSensing,
		Example: "  firelane init --downlink 30Mbit --uplink 10Mbit\n  firelane init --role enodeb --interface eth0 --observe --print",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.initialise(cmd, f) },
	}
	jsonFlag(cmd)
	flags := cmd.Flags()
	flags.Var(rateFlag{&f.downlink}, "downlink", "each site's downlink capacity, as a `RATE` such as 30Mbit")
	flags.Var(rateFlag{&f.uplink}, "uplink", "each site's uplink capacity, as a `RATE`")
	flags.StringVar(&f.role, "role", "", "take this `ROLE` instead of finding it: sgw, pgw or enodeb")
	flags.StringSliceVar(&f.interfaces, "interface", nil, "take this `LIST` of links for the tunnels instead of finding them")
	flags.StringVar(&f.stateDir, "state-dir", config.DefaultStateDir, "keep the state in this `DIR`")
	flags.DurationVar(&f.wait, "wait", 3*time.Second, "listen for this `TIME`; 0 goes by the sockets alone")
	flags.BoolVar(&f.observe, "observe", false, "write mode: observe, which changes no packet")
	flags.BoolVar(&f.sense, "sense", false, "write sense: true, so that the agent probes each site's link and follows it when it fades")
	flags.StringVar(&f.probe, "probe", "", "with --sense, the `ADDRESS` to probe at the far end of the link; an eNodeB needs it")
	flags.BoolVar(&f.force, "force", false, "replace the file if there is one")
	flags.BoolVar(&f.print, "print", false, "print the config and write nothing")
	return cmd
}

func (a *app) initialise(cmd *cobra.Command, f initFlags) error {
	role := qos.Role(strings.ToLower(f.role))
	if !slices.Contains([]qos.Role{"", qos.RoleSGW, qos.RolePGW, qos.RoleENodeB}, role) {
		return fmt.Errorf("--role: %q is not sgw, pgw or enodeb", f.role)
	}
	mayWrite := func() error {
		if f.force || f.print {
			return nil
		}
		return mayReplace(a.configFile)
	}
	if err := mayWrite(); err != nil {
		return err
	}
	stateDir, err := filepath.Abs(f.stateDir)
	if err != nil {
		return err
	}
	done := showProgress("listening", func() string { return "for GTP and S1AP" })
	host, err := discover.Look(cmd.Context(), f.wait)
	done()
	if err != nil {
		return err
	}
	plan, err := host.Plan(role, f.interfaces)
	if err != nil {
		return err
	}
	none := new(qos.Rate)
	choices := discover.Choices{Downlink: *cmp.Or(f.downlink, none), Uplink: *cmp.Or(f.uplink, none), StateDir: stateDir, Observe: f.observe, Sense: f.sense, Probe: f.probe}
	if err := plan.CheckSensing(choices); err != nil {
		return err
	}
	plan.Notes = append(plan.Notes, plan.SensingNotes(choices)...)
	text, complete := plan.Config(choices), choices.Complete(plan.Role)
	if _, err := config.Parse(a.configFile, text); complete && err != nil {
		return fmt.Errorf("nothing was written, since the config would be refused: %w", err)
	}
	if f.print {
		_, err := cmd.OutOrStdout().Write(text)
		return err
	}
	if err := mayWrite(); err != nil { // again, since listening took a while
		return err
	}
	if err := atomicfile.Write(a.configFile, text, 0o644); err != nil {
		return fmt.Errorf("write %s: %w", a.configFile, err)
	}
	return a.printPlan(cmd, plan, complete)
}

func mayReplace(path string) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Size() == int64(len(config.Sample)) {
		if text, _ := os.ReadFile(path); bytes.Equal(text, config.Sample) {
			return nil
		}
	}
	return fmt.Errorf("%s exists and was left as it is: give --force to replace it, or --print to see what would be written", path)
}

func (a *app) printPlan(cmd *cobra.Command, plan *discover.Plan, complete bool) error {
	p := a.printer(cmd)
	if p.json {
		return p.result(map[string]any{
			"file": a.configFile, "complete": complete, "role": plan.Role, "interfaces": plan.Interfaces,
			"learn": plan.Learn, "sites": len(plan.Sites), "notes": plan.Notes,
		}, "")
	}
	lines := [][2]string{{"wrote", a.configFile}, {"role", string(plan.Role)},
		{"interface", strings.Join(plan.Interfaces, ", ")}, {"learn", strings.Join(plan.Learn, ", ")}}
	for _, site := range plan.Sites {
		lines = append(lines, [2]string{"site", fmt.Sprintf("%s at %s", site.Name, site.Network)})
	}
	for _, note := range append(plan.Notes, "A UE that is attached already is learned when it next attaches.") {
		lines = append(lines, [2]string{"note", note})
	}
	start := "systemctl enable --now firelane (or firelane run)"
	if a.configFile != config.DefaultFile {
		start = "firelane run --config " + a.configFile
	}
	if !complete {
		start = "replace each FILL-IN with the link's capacity, then " + start
	}
	return printPairs(p, append(lines, [2]string{"next", start}))
}
