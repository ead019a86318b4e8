package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// startTimeout is generous because an emulated machine takes long to verify the programs.
const startTimeout = 2 * time.Minute

// Agent is a Firelane in a namespace, driven through its command line as an operator would.
type Agent struct {
	Namespace *Namespace
	// Binary may be changed between runs, for an upgrade.
	Binary string
	// Command is what Start runs: "run" unless changed.
	Command string
	// Dir is a temporary directory that holds ConfigPath and StateDir.
	Dir, ConfigPath, StateDir string
	// Process is the latest run, or nil before the first.
	Process *Process
}

// NewAgent writes a config, to which it adds state_dir, and does not start the agent yet.
func NewAgent(ns *Namespace, binary, config string) (*Agent, error) {
	// The name is short because the path of a Unix socket is limited to 107 bytes.
	dir, err := os.MkdirTemp("", "firelane-")
	if err != nil {
		return nil, err
	}
	a := &Agent{
		Namespace: ns, Binary: binary, Command: "run",
		Dir: dir, ConfigPath: filepath.Join(dir, "firelane.yaml"), StateDir: filepath.Join(dir, "state"),
	}
	if err := a.WriteConfig(config); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return a, nil
}

// WriteConfig replaces the config file, adding state_dir. It does not reload the agent.
func (a *Agent) WriteConfig(config string) error {
	return os.WriteFile(a.ConfigPath, fmt.Appendf(nil, "%s\nstate_dir: %q\n", config, a.StateDir), 0o600)
}

// Start runs the agent, also after Stop or Kill, and returns once `status` succeeds.
// If the agent exits instead, the error holds what it printed.
func (a *Agent) Start(ctx context.Context) error {
	process, err := a.Namespace.Start(a.Cmd(a.Command))
	if err != nil {
		return err
	}
	a.Process = process
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for pause := 20 * time.Millisecond; ; pause = min(pause*3/2, 200*time.Millisecond) {
		select {
		case <-process.Done():
			return fmt.Errorf("firelane %s ended (%s): %s", a.Command, process.cmd.ProcessState, strings.TrimSpace(process.Output()))
		case <-ctx.Done():
			process.Kill()
			return fmt.Errorf("firelane %s is not ready: %w\n%s", a.Command, errors.Join(ctx.Err(), err), process.Output())
		case <-time.After(pause):
		}
		if _, err = a.CLI("status"); err == nil {
			return nil
		}
	}
}

// Stop ends the agent with SIGTERM, which leaves enforcement in place.
func (a *Agent) Stop() error {
	if !a.running() {
		return nil
	}
	if err := a.Process.Stop(); err != nil {
		return fmt.Errorf("stop firelane: %w\n%s", err, a.Process.Output())
	}
	return nil
}

// Kill ends the agent as kill -9 does.
func (a *Agent) Kill() {
	if a.running() {
		a.Process.Kill()
	}
}

func (a *Agent) running() bool {
	if a.Process == nil {
		return false
	}
	select {
	case <-a.Process.Done():
		return false
	default:
		return true
	}
}

// Close stops the agent, runs `detach` if it ever ran, and removes its directory.
func (a *Agent) Close() error {
	stopErr := a.Stop()
	var detachErr error
	if _, err := os.Stat(a.StateDir); err == nil && a.Command != "engine" {
		_, detachErr = a.CLI("detach")
	}
	return errors.Join(stopErr, detachErr, os.RemoveAll(a.Dir))
}

// Log returns what the latest run has printed.
func (a *Agent) Log() string {
	if a.Process == nil {
		return ""
	}
	return a.Process.Output()
}

// Cmd returns a firelane command with this agent's config, for [Namespace.Start].
func (a *Agent) Cmd(args ...string) *exec.Cmd {
	return exec.Command(a.Binary, slices.Concat(args, []string{"--config", a.ConfigPath})...)
}

// CLI runs a firelane command against the agent and returns its standard output.
// The error holds its standard error.
func (a *Agent) CLI(args ...string) (string, error) { return a.CLIInput("", args...) }

// CLIInput is CLI with text on standard input.
func (a *Agent) CLIInput(input string, args ...string) (string, error) {
	cmd := a.Cmd(args...)
	cmd.Stdin = strings.NewReader(input)
	return a.Namespace.output(cmd)
}

// Load runs `bearers load`.
func (a *Agent) Load(bearers ...qos.Bearer) error {
	var rows bytes.Buffer
	encoder := json.NewEncoder(&rows)
	for _, bearer := range bearers {
		if err := encoder.Encode(bearer); err != nil {
			return err
		}
	}
	_, err := a.CLIInput(rows.String(), "bearers", "load", "-")
	return err
}

// Rows runs a command with --json and decodes each line that it prints.
func Rows[Row any](a *Agent, args ...string) ([]Row, error) {
	output, err := a.CLI(slices.Concat(args, []string{"--json"})...)
	if err != nil {
		return nil, err
	}
	var rows []Row
	for line := range strings.Lines(output) {
		var row Row
		if err := json.Unmarshal([]byte(line), &row); err != nil {
			return nil, fmt.Errorf("firelane %s printed %q: %w", strings.Join(args, " "), line, err)
		}
		rows = append(rows, row)
	}
	return rows, nil
}
