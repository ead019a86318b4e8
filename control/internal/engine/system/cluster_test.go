package system

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/firelane-lte/firelane/internal/lab"
)

const natsConfigVariable = "FIRELANE_TEST_NATS_CONFIG"

// TestMain lets this binary be a NATS server, so that one can be killed as a process.
func TestMain(m *testing.M) {
	if file := os.Getenv(natsConfigVariable); file != "" {
		options, err := server.ProcessConfigFile(file)
		if err != nil {
			panic(err)
		}
		nats, err := server.NewServer(options)
		if err != nil {
			panic(err)
		}
		nats.ConfigureLogger()
		nats.Start()
		nats.WaitForShutdown()
		return
	}
	m.Run()
}

// selfSigned returns the files of a certificate that is its own authority, and a pool that trusts it.
func selfSigned(t *testing.T, addresses ...string) (certificate, key string, pool *x509.CertPool) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	lab.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	for _, address := range addresses {
		template.IPAddresses = append(template.IPAddresses, net.ParseIP(address))
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	lab.Must(t, err)
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	lab.Must(t, err)
	text, pool := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), x509.NewCertPool()
	pool.AppendCertsFromPEM(text)
	return writeFile(t, "certificate.pem", string(text)), writeFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded}))), pool
}

func TestOneOfThreeNATSServersIsKilled(t *testing.T) {
	t.Parallel()
	core := lab.Host(t)
	g := newGateway(t, core, 0)
	address := g.address(3)
	certificate, key, _ := selfSigned(t, address)
	servers := map[string]*lab.Process{}
	for number := 1; number <= 3; number++ {
		command := exec.Command(os.Args[0])
		command.Env = append(os.Environ(), natsConfigVariable+"="+writeFile(t, "nats.conf", fmt.Sprintf(`
			server_name: n%[1]d, listen: "%[2]s:422%[1]d", http: "127.0.0.1:822%[1]d"
			jetstream {store_dir: %[3]q, sync_interval: always}
			tls {cert_file: %[4]q, key_file: %[5]q}
			authorization {user: firelane, password: example}
			cluster {name: c, listen: "127.0.0.1:622%[1]d", routes: ["nats://127.0.0.1:6221", "nats://127.0.0.1:6222", "nats://127.0.0.1:6223"]}`,
			number, address, t.TempDir(), certificate, key)))
		process, err := core.Start(command)
		lab.Must(t, err)
		t.Cleanup(process.Kill)
		servers[fmt.Sprint("n", number)] = process
	}
	store := fmt.Sprintf("store: {servers: ['tls://%[1]s:4221', 'tls://%[1]s:4222', 'tls://%[1]s:4223'], ca: %s, user: firelane, password_file: %s}",
		address, certificate, writeFile(t, "password", "example"))
	first := serviceOf(t, start(t, core, "engine", store))
	second := serviceOf(t, start(t, core, "engine", store))
	lab.Must(t, start(t, g.host, "agent", g.config()+store).Load(g.bearer(1), g.bearer(2)))
	awaitAgents(t, first, 1)
	awaitAgents(t, second, 1)
	first.must("POST /roster", roster("fire", 1, 2))
	equal(t, "raised through the other engine", second.confirmed("PUT /users/user-1/emergency").at("raised"), 1)

	c := startChurn(t, g, g.bearer(1), first.caller, second.caller)
	c.awaitMore(t, 30)
	var leader *lab.Process
	eventually(t, "the log has a leader", func() bool { leader = servers[logLeader(t, core)]; return leader != nil })
	leader.Kill()
	killed := time.Now()
	c.awaitMore(t, 10)
	outage := time.Since(killed)
	t.Logf("changes went on %s after the log's leader was killed", outage.Round(10*time.Millisecond))
	c.awaitMore(t, 30)
	c.check(t, first.caller, second.caller)
	if outage < 10*time.Second { // an election that takes a second round can outlast a write's patience
		equal(t, "changes acknowledged, of those asked for", c.count.Load(), c.batches.Load())
	}
	imported := len(second.all("/users?", "user_id", 1000)) / batchSize
	equal(t, "imports in the history", len(second.all("/history?type=roster", "id", 1000)), imported+1)

	first.must("PUT /users/user-2/emergency")
	eventually(t, "the agent has the new emergency", func() bool { return g.raised(g.bearer(2)) })
	equal(t, "cleared through the other engine", second.must("DELETE /users/user-2/emergency").at("changed"), true)
}

func logLeader(t *testing.T, core *lab.Namespace) string {
	monitor := http.Client{Transport: &http.Transport{DialContext: core.DialContext, DisableKeepAlives: true}}
	response, err := monitor.Get("http://127.0.0.1:8221/jsz?streams=true")
	lab.Must(t, err)
	defer response.Body.Close()
	var info server.JSInfo
	lab.Must(t, json.NewDecoder(response.Body).Decode(&info))
	for _, account := range info.AccountDetails {
		for _, stream := range account.Streams {
			if stream.Name == "FIRELANE" {
				return stream.Cluster.Leader
			}
		}
	}
	t.Fatal("the first server has no replica of the log")
	return ""
}

func TestTheListenerHasTLSAndTakesARenewal(t *testing.T) {
	t.Parallel()
	certificate, key, pool := selfSigned(t, "127.0.0.1")
	s := startEngine(t, t.TempDir(), fmt.Sprintf("tls: {certificate: %s, key: %s}", certificate, key))
	admin := s.as("network-admin", "")
	trusting := func(pool *x509.CertPool) caller {
		admin.http = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: pool}, DisableKeepAlives: true}}
		return admin
	}
	equal(t, "the scheme", strings.HasPrefix(admin.base, "https://"), true)
	trusting(pool).must("GET /me")
	newCertificate, newKey, newPool := selfSigned(t, "127.0.0.1")
	lab.Must(t, os.Rename(newCertificate, certificate))
	s.refused(422, filepath.Base(certificate), "POST /reload")
	trusting(pool).must("GET /me")
	lab.Must(t, os.Rename(newKey, key))
	s.must("POST /reload")
	trusting(newPool).must("GET /me")
}

func TestAnEmbeddedStoreAdmitsOnlyItsAgents(t *testing.T) {
	t.Parallel()
	core := lab.Host(t)
	g := newGateway(t, core, 0)
	certificate, key, _ := selfSigned(t, g.address(3))
	keys := fmt.Sprintf("ca: %s, certificate: %[1]s, key: %s", certificate, key)
	password := writeFile(t, "password", "wrong")
	engine := start(t, core, "engine", fmt.Sprintf("store: {listen: ':4222', password_file: %s, %s}", writeFile(t, "password", "right"), keys))
	agent := start(t, g.host, "agent", g.config()+fmt.Sprintf("listen: 127.0.0.1:8420\nstore: {servers: ['tls://%s:4222'], password_file: %s, %s}", g.address(3), password, keys))
	eventually(t, "the agent's status gives the cause", func() bool { return strings.Contains(strings.ToLower(cli(t, agent, "status")), "authorization") })
	serviceOf(t, agent).network.refused(401, "agent alone", "GET /bearers")
	lab.Must(t, agent.Stop())
	lab.Must(t, os.WriteFile(password, []byte("right\r\n"), 0o600))
	lab.Must(t, agent.Start(t.Context()))
	awaitAgents(t, serviceOf(t, engine), 1)
}
