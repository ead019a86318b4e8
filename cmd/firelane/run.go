package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/firelane-lte/firelane/control"
)

func init() {
	register(newRunCommand)
	register(newAgentCommand)
}

func newRunCommand(a *app) *cobra.Command {
	return logFlags(&cobra.Command{
		Use:   "run",
		Short: "Enforce and serve policy, in the foreground",
		Long: "Run the agent and the engine in one process. SIGHUP reloads the config file.\n" +
			"Stopping it leaves enforcement in place; firelane detach takes that out.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.serve(cmd, control.Options{Agent: true, Engine: true})
		},
	})
}

func newAgentCommand(a *app) *cobra.Command {
	return logFlags(&cobra.Command{
		Use:   "agent",
		Short: "Enforce, in the foreground, with no engine in this process",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return a.serve(cmd, control.Options{Agent: true}) },
	})
}

// logFlags gives a command the flags that serve reads.
func logFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String("log-level", "info", "log from this `LEVEL` up: debug, info, warn or error")
	cmd.Flags().String("log-format", "text", "log in this `FORMAT`: text or json")
	return cmd
}

func newLogger(cmd *cobra.Command) (*slog.Logger, error) {
	var level slog.Level
	if name, _ := cmd.Flags().GetString("log-level"); name != "" && level.UnmarshalText([]byte(name)) != nil {
		return nil, fmt.Errorf("--log-level: %q is not debug, info, warn or error", name)
	}
	options := &slog.HandlerOptions{Level: level}
	switch format, _ := cmd.Flags().GetString("log-format"); format {
	case "", "text":
		return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options)), nil
	default:
		return nil, fmt.Errorf("--log-format: %q is not text or json", format)
	}
}

// serve runs the chosen parts until the process is told to stop.
func (a *app) serve(cmd *cobra.Command, options control.Options) error {
	log, err := newLogger(cmd)
	if err != nil {
		return err
	}
	if os.Getenv("GOGC") == "" {
		paceCollector()
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	options.ConfigFile, options.Version, options.Log, options.Reload = a.configFile, buildVersion(), log, hangups
	return control.Run(ctx, options)
}
