package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/internal/textfile"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

const (
	defaultKeepDays = 400
	maxKeepDays     = 36500
)

// KeyPair names two PEM files.
type KeyPair struct {
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
}

// Store says where the engine's state is kept, and where agents find their engines.
type Store struct {
	// Servers are outside NATS servers. With none the store is embedded, and Listen may open it to agents.
	Servers []string `yaml:"servers"`
	Listen  string   `yaml:"listen"`

	Credentials  string `yaml:"credentials"`
	User         string `yaml:"user"`
	PasswordFile string `yaml:"password_file"`
	// CA signed the other end's certificate, and KeyPair is this end's.
	CA      string `yaml:"ca"`
	KeyPair `yaml:",inline"`

	Replicas int `yaml:"replicas"`
	KeepDays int `yaml:"keep_days"`
}

// Webhooks lists the private networks that agencies' webhooks may reach.
type Webhooks struct {
	Allow []netip.Prefix `yaml:"allow"`
}

func (c *Config) checkEngine(doc *yamlfile.Document) error {
	s := &c.Store
	for _, path := range []*string{&c.TLS.Certificate, &c.TLS.Key, &s.Credentials, &s.PasswordFile, &s.CA, &s.Certificate, &s.Key} {
		*path = c.Path(*path)
	}
	if !doc.Has("store.keep_days") {
		s.KeepDays = defaultKeepDays
	}
	if s.User == "" && s.PasswordFile != "" {
		s.User = "agent"
	}
	for index, server := range s.Servers {
		if parsed, err := url.Parse(server); err != nil || !slices.Contains([]string{"nats", "tls"}, parsed.Scheme) || parsed.Hostname() == "" || parsed.User != nil {
			return doc.Errorf(fmt.Sprintf("store.servers[%d]", index), "write a server as tls://HOST:PORT or nats://HOST:PORT, with any password in password_file")
		}
	}
	_, port, _ := net.SplitHostPort(s.Listen)
	number, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case len(c.Name) > 255:
		return doc.Errorf("name", "a name can have 255 bytes at most")
	case (c.TLS.Certificate == "") != (c.TLS.Key == ""):
		return doc.Errorf("tls", "name both a certificate and its key")
	case c.TLS.Key != "" && c.Listen == "":
		return doc.Errorf("tls", "this is the certificate of listen, which is not set")
	case (s.Certificate == "") != (s.Key == ""):
		return doc.Errorf("store", "name both a certificate and its key")
	case s.Listen != "" && len(s.Servers) > 0:
		return doc.Errorf("store.listen", "this opens an embedded store, but servers names an outside one: keep one of them")
	case s.Listen != "" && (portErr != nil || number == 0):
		return doc.Errorf("store.listen", "%.60q is not an address and a port, such as 10.0.0.1:4222", s.Listen)
	case s.Listen != "" && s.PasswordFile == "":
		return doc.Errorf("store.listen", "agents must prove who they are: add password_file")
	case s.Listen != "" && s.CA != "" && s.Key == "":
		return doc.Errorf("store.ca", "checking agents' certificates takes TLS: add certificate and key")
	case s.User != "" && s.PasswordFile == "":
		return doc.Errorf("store.user", "add password_file")
	case s.Credentials != "" && len(s.Servers) == 0:
		return doc.Errorf("store.credentials", "these are for outside servers, and none are named")
	case s.Replicas < 0 || s.Replicas > 5:
		return doc.Errorf("store.replicas", "%d is not from 1 to 5", s.Replicas)
	case s.KeepDays < 1 || s.KeepDays > maxKeepDays:
		return doc.Errorf("store.keep_days", "%d is not from 1 to %d", s.KeepDays, maxKeepDays)
	}
	return nil
}

// Load reads the pair.
func (k KeyPair) Load() (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(k.Certificate, k.Key)
	if err != nil {
		return nil, fmt.Errorf("the certificate %s and its key: %w", k.Certificate, err)
	}
	return &pair, nil
}

// Password reads the password file, if there is one.
func (s *Store) Password() (string, error) {
	if s.PasswordFile == "" {
		return "", nil
	}
	text, err := textfile.Read(s.PasswordFile, 4<<10)
	if err != nil {
		return "", fmt.Errorf("store.password_file: %w", err)
	}
	password := strings.TrimSpace(string(text))
	if password == "" {
		return "", fmt.Errorf("store.password_file: %s is empty", s.PasswordFile)
	}
	return password, nil
}

// TLS reads the store's certificates, for a client or for Listen. It returns nil if none are named.
func (s *Store) TLS() (*tls.Config, error) {
	if s.CA == "" && s.Key == "" {
		return nil, nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.Key != "" {
		pair, err := s.Load()
		if err != nil {
			return nil, fmt.Errorf("store: %w", err)
		}
		settings.Certificates = []tls.Certificate{*pair}
	}
	if s.CA == "" {
		return settings, nil
	}
	text, err := os.ReadFile(s.CA)
	if err != nil {
		return nil, fmt.Errorf("store.ca: %w", err)
	}
	if settings.RootCAs = x509.NewCertPool(); !settings.RootCAs.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("store.ca: %s holds no certificate in PEM", s.CA)
	}
	if s.Listen != "" {
		settings.ClientCAs, settings.ClientAuth = settings.RootCAs, tls.RequireAndVerifyClientCert
	}
	return settings, nil
}
