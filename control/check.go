package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// littleRoom is the free space under which the stores may soon refuse changes.
const littleRoom = 64 << 20

// checkup collects findings.
type checkup struct{ findings []wire.Finding }

func (c *checkup) add(result, subject, detail, remedy string) {
	c.findings = append(c.findings, wire.Finding{Subject: subject, Result: result, Detail: detail, Remedy: remedy})
}

// passes says that all is well with a subject of which nothing else has been said.
func (c *checkup) passes(subject, detail string) {
	if !slices.ContainsFunc(c.findings, func(f wire.Finding) bool { return f.Subject == subject }) {
		c.add(wire.ResultOK, subject, detail, "")
	}
}

// Check says what the config, the kernel or the host lacks, and how to mend it. It changes nothing.
func Check(ctx context.Context, configFile string) []wire.Finding {
	c := &checkup{}
	settings, err := config.Load(configFile)
	if err != nil {
		c.add(wire.ResultProblem, "config", err.Error(), "mend the file, or have firelane init write one")
		c.checkKernel(dataplane.Options{StateDir: config.DefaultStateDir})
		return c.findings
	}
	engineAlone := len(settings.Interfaces) == 0 && settings.Role == "" && settings.Listen+settings.Store.Listen+settings.PCRF.Listen != ""
	if engineAlone {
		c.add(wire.ResultOK, "config", "it names no interface, so it suits only firelane engine", "")
	} else {
		c.checkAgentConfig(settings)
		c.checkKernel(settings.PlaneOptions())
		c.checkLearning(settings)
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	var status wire.Status
	running := client.New(settings.StateDir).Get(ctx, "/v1/status", &status) == nil
	if c.checkStateDir(settings.StateDir) && !engineAlone {
		c.checkStores(settings, status.Agent)
	}
	c.checkSecrets(settings)
	c.checkListeners(settings, running, status.Components)
	return c.findings
}

func (c *checkup) checkAgentConfig(settings *config.Config) {
	if err := settings.RequireAgent(); err != nil {
		c.add(wire.ResultProblem, "config", err.Error(), "have firelane init write the file")
	} else if err := refuseStackedLinks(settings); err != nil {
		c.add(wire.ResultProblem, "config", err.Error(), "keep the interface that has the tunnels' address")
	} else if len(settings.Sites) == 0 {
		c.add(wire.ResultWarning, "config", "it has no site, so there are limits and marks but no lanes", "list each backhaul link under sites")
	}
	if settings.Observe() {
		c.add(wire.ResultWarning, "config", "the mode is observe, so nothing is enforced", "when the figures look right, set mode: enforce and restart")
	}
	c.passes("config", settings.File)
}

func (c *checkup) checkKernel(options dataplane.Options) {
	privileged := true
	for _, found := range dataplane.Check(options) {
		result := wire.ResultWarning
		if found.Fatal {
			result = wire.ResultProblem
		}
		privileged = privileged && found.Subject != "privileges"
		c.add(result, found.Subject, found.Problem, found.Remedy)
	}
	if !privileged {
		return // the rest was not tried
	}
	c.passes("kernel", "it loads the programs and builds the queues")
	for _, name := range options.Interfaces {
		c.passes("interface "+name, "nothing is in the way")
	}
}

func (c *checkup) checkLearning(settings *config.Config) {
	if len(settings.Learn) == 0 {
		c.add(wire.ResultWarning, "learn", "no signalling is read, so only loaded bearers are enforced", "list the interfaces that carry S11, S5-C or S1AP")
		return
	}
	for _, name := range settings.Learn {
		if link, err := net.InterfaceByName(name); err != nil {
			c.add(wire.ResultProblem, "learn "+name, "there is no such interface", "name one that ip link shows")
		} else if link.Flags&net.FlagUp == 0 {
			c.add(wire.ResultWarning, "learn "+name, "it is down", "bring it up with `ip link set "+name+" up`")
		} else if link.Flags&net.FlagLoopback == 0 && len(settings.Signalling.Peers) == 0 {
			c.add(wire.ResultWarning, "learn "+name, "any node that can send across it is believed", "list the network's own nodes under signalling.peers")
		}
		c.passes("learn "+name, "it is up")
	}
	if socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		c.add(wire.ResultProblem, "learn", "a packet socket cannot be opened: "+err.Error(), "run as root, or with CAP_NET_RAW")
	} else {
		unix.Close(socket)
	}
}

// checkStateDir reports whether this release can open what the directory holds.
func (c *checkup) checkStateDir(stateDir string) (usable bool) {
	const subject = "state_dir"
	nearest := stateDir
	info, err := os.Stat(nearest)
	for ; errors.Is(err, fs.ErrNotExist); info, err = os.Stat(nearest) {
		nearest = filepath.Dir(nearest)
	}
	var disk unix.Statfs_t
	if err == nil && !info.IsDir() {
		err = unix.ENOTDIR
	}
	if err = cmp.Or(err, unix.Access(nearest, unix.R_OK|unix.W_OK|unix.X_OK), unix.Statfs(nearest, &disk)); err != nil {
		c.add(wire.ResultProblem, subject, fmt.Sprintf("%s cannot be used: %v", nearest, err), "name a directory that can be written, and run as its owner")
		return false
	}
	err = cmp.Or(checkAgentFormats(stateDir), checkEngineFormat(stateDir))
	if err != nil && !slices.ContainsFunc(c.findings, func(f wire.Finding) bool { return f.Detail == err.Error() }) {
		c.add(wire.ResultProblem, subject, err.Error(), "run the release that wrote it, or use another state_dir")
	}
	free := disk.Bavail * uint64(disk.Bsize)
	if free < littleRoom {
		c.add(wire.ResultWarning, subject, fmt.Sprintf("only %d MiB are free, and a full disk refuses changes", free>>20), "free some space")
	}
	if disk.Type == unix.TMPFS_MAGIC {
		c.add(wire.ResultWarning, subject, "it is in memory, so a reboot loses the roster and the policy", "name a directory on a disk")
	}
	if nearest == stateDir && info.Mode().Perm()&0o022 != 0 {
		c.add(wire.ResultWarning, subject, "other users can write to it", "chmod 700 "+stateDir)
	}
	c.passes(subject, fmt.Sprintf("%s, with %d MiB free", stateDir, free>>20))
	return err == nil
}

// checkStores foresees what a start would refuse. A running agent is asked instead, since its files are changing.
func (c *checkup) checkStores(settings *config.Config, running *wire.AgentStatus) {
	var bearers int
	var err error
	if running != nil {
		bearers = running.Bearers
	} else if bearers, err = agent.CountStored(settings); err != nil {
		c.add(wire.ResultProblem, "stores", err.Error(), "")
		return
	}
	if err := agent.CheckRoom(settings, bearers); err != nil {
		c.add(wire.ResultProblem, "stores", err.Error(), "")
	}
	c.passes("stores", fmt.Sprintf("bearers %d of at most %d", bearers, settings.MaxBearers))
}

func (c *checkup) checkSecrets(settings *config.Config) {
	_, passwordErr := settings.Store.Password()
	_, tlsErr := settings.Store.TLS()
	if err := cmp.Or(passwordErr, tlsErr); err != nil {
		c.add(wire.ResultProblem, "store", err.Error(), "name a file that Firelane can read")
	}
	if settings.TLS.Key == "" {
		return
	}
	if pair, err := settings.TLS.Load(); err != nil {
		c.add(wire.ResultProblem, "tls", err.Error(), "name a certificate and its key, in PEM")
	} else if time.Until(pair.Leaf.NotAfter) < 14*24*time.Hour {
		c.add(wire.ResultWarning, "tls", "the certificate's last day is "+pair.Leaf.NotAfter.Format(time.DateOnly), "renew it, then run firelane reload")
	}
	c.passes("tls", settings.TLS.Certificate)
}

func (c *checkup) checkListeners(settings *config.Config, running bool, components []wire.Component) {
	for _, listener := range [][2]string{{"listen", settings.Listen}, {"store.listen", settings.Store.Listen}, {"pcrf.listen", settings.PCRF.Listen}} {
		key, address := listener[0], listener[1]
		if address == "" {
			continue
		}
		socket, err := net.Listen("tcp", address)
		if err == nil {
			socket.Close()
		} else if !running || !errors.Is(err, unix.EADDRINUSE) {
			c.add(wire.ResultProblem, key, err.Error(), "name an address of this host, and a port that is free: ss -ltnp shows who has one")
			continue
		}
		if host, _, _ := net.SplitHostPort(address); key == "listen" && settings.TLS.Key == "" && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			c.add(wire.ResultWarning, key, "tokens would cross the network in the clear", "add tls: {certificate: FILE, key: FILE}")
		}
		c.passes(key, address)
	}
	for _, component := range components {
		if !component.Ready {
			c.add(wire.ResultProblem, "running "+component.Name, component.Detail, "Firelane keeps trying; its log says more")
		}
	}
}
