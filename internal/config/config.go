// Package config reads and checks firelane.yaml.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/textfile"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// Where things are unless the user says otherwise.
const (
	DefaultFile     = "/etc/firelane/firelane.yaml"
	DefaultStateDir = "/var/lib/firelane"
)

const maxFileBytes = 8 << 20

// Config is a checked configuration, with its defaults filled in.
// A reload may change the fields tagged reload:"live"; any other change takes a restart.
type Config struct {
	// File is the absolute path that the configuration was read from.
	File string

	Interfaces []string   `yaml:"interface"`
	Role       qos.Role   `yaml:"role"`
	StateDir   string     `yaml:"state_dir"`
	Mode       string     `yaml:"mode"`
	XDP        bool       `yaml:"xdp"`
	Learn      []string   `yaml:"learn"`
	Signalling Signalling `yaml:"signalling"`
	MaxBearers int        `yaml:"max_bearers"`
	Listen     string     `yaml:"listen"`
	// PCP gives lanes their 802.1p priority. A lane that is absent keeps what its packets have.
	PCP map[LaneName]PCP `yaml:"pcp"`

	// Name is what engines call this agent. If absent, it is the host's name.
	Name     string   `yaml:"name"`
	TLS      KeyPair  `yaml:"tls"`
	Store    Store    `yaml:"store"`
	Webhooks Webhooks `yaml:"webhooks"`
	PCRF     PCRF     `yaml:"pcrf"`

	Shares    `yaml:",inline" reload:"live"`
	Sites     []Site               `yaml:"sites" reload:"live"`
	DSCP      map[qos.QCI]qos.DSCP `yaml:"dscp" reload:"live"`
	DSCPByARP []ARPMark            `yaml:"dscp_by_arp" reload:"live"`
	QCIs      map[qos.QCI]Class    `yaml:"qcis" reload:"live"`

	doc *yamlfile.Document
}

// checks run in order once the file is decoded. Each may fill in its section's defaults.
var checks = []func(*Config, *yamlfile.Document) error{
	(*Config).checkHost,
	(*Config).checkSignalling,
	(*Config).checkClasses,
	(*Config).checkSites,
	(*Config).checkEngine,
	(*Config).checkPCRF,
}

// Signalling says whose signalling is believed, and for how long.
type Signalling struct {
	// Peers are the nodes whose messages count. With none listed, every node's do.
	Peers []netip.Prefix `yaml:"peers"`
	// Expiry is how long a learned bearer outlives the last sign of it.
	Expiry time.Duration `yaml:"expiry"`
}

// Load reads and checks a file.
func Load(path string) (*Config, error) {
	data, err := read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

func read(path string) ([]byte, error) {
	data, err := textfile.Read(path, maxFileBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no config file %s: write one, or name another with --config", path)
	}
	return data, err
}

// Parse checks the contents of the file at path.
func Parse(path string, data []byte) (*Config, error) {
	file, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	c := &Config{
		File: file, StateDir: DefaultStateDir, Mode: "enforce", XDP: true, MaxBearers: 100_000,
		Signalling: Signalling{Expiry: 14 * 24 * time.Hour}, // an extended T3412 lets a UE idle for 310 hours
		Shares:     Shares{GuaranteeShare: 70, Floor: 5, SignallingCap: 10},
	}
	if c.doc, err = yamlfile.Decode(path, data, c); err != nil {
		return nil, err
	}
	for _, check := range checks {
		if err := check(c, c.doc); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Path resolves a path that the file gives, against the file's own folder.
func (c *Config) Path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(c.File), path)
}

// Errorf returns a fault in a key, such as interface[1], with the file and the line.
func (c *Config) Errorf(key, format string, args ...any) error {
	return c.doc.Errorf(key, format, args...)
}

// Observe reports whether packets are only to be counted.
func (c *Config) Observe() bool { return c.Mode == "observe" }

// RequireAgent refuses a file that lacks what an agent needs and an engine alone does not.
func (c *Config) RequireAgent() error {
	if len(c.Interfaces) == 0 {
		return c.doc.Errorf("interface", "this key is required: name the link that carries the tunnels")
	}
	if c.Role == "" {
		return c.doc.Errorf("role", "this key is required: write sgw, pgw or enodeb")
	}
	return nil
}

// PlaneOptions returns what the data plane needs to know.
func (c *Config) PlaneOptions() dataplane.Options {
	return dataplane.Options{
		Interfaces: c.Interfaces, Role: c.Role, StateDir: c.StateDir, MaxBearers: c.MaxBearers,
		DelayBudgets: c.Classes().DelayBudgets(), Observe: c.Observe(), NoXDP: !c.XDP, PCP: c.planePCP(),
	}
}

func (c *Config) checkHost(doc *yamlfile.Document) error {
	c.Role, c.Mode = qos.Role(strings.ToLower(string(c.Role))), strings.ToLower(c.Mode)
	switch {
	case doc.Has("role") && !slices.Contains([]qos.Role{qos.RoleSGW, qos.RolePGW, qos.RoleENodeB}, c.Role):
		return doc.Errorf("role", "%.40q is not a role: write sgw, pgw or enodeb", c.Role)
	case c.Mode != "enforce" && c.Mode != "observe":
		return doc.Errorf("mode", "%.40q is not a mode: write enforce or observe", c.Mode)
	case c.StateDir == "":
		return doc.Errorf("state_dir", "name a directory")
	case c.MaxBearers < 1 || c.MaxBearers > dataplane.MaxBearers:
		return doc.Errorf("max_bearers", "%d is not from 1 to the limit of %d", c.MaxBearers, dataplane.MaxBearers)
	}
	c.StateDir = filepath.Clean(c.Path(c.StateDir))
	if c.Listen != "" {
		_, port, err := net.SplitHostPort(c.Listen)
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
			return doc.Errorf("listen", "%.60q is not an address and a port, such as 127.0.0.1:8420", c.Listen)
		}
	}
	return checkInterfaces(doc, "interface", c.Interfaces)
}

func (c *Config) checkSignalling(doc *yamlfile.Document) error {
	if c.Signalling.Expiry < time.Second {
		return doc.Errorf("signalling.expiry", "%s is under a second: it should outlast any idle period", c.Signalling.Expiry)
	}
	return checkInterfaces(doc, "learn", c.Learn)
}

func checkInterfaces(doc *yamlfile.Document, key string, names []string) error {
	for index, name := range names {
		path := fmt.Sprintf("%s[%d]", key, index)
		if name == "" || strings.ContainsAny(name, "/ \t\n") {
			return doc.Errorf(path, "%.40q is not an interface's name; write several as [eth0, eth1]", name)
		}
		if slices.Contains(names[:index], name) {
			return doc.Errorf(path, "%s is listed twice", name)
		}
	}
	return nil
}
