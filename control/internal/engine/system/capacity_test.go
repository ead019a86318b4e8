package system

import (
	"fmt"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// presentCapacity returns the downlink's capacity as the agent's own socket tells it.
func presentCapacity(t *testing.T, agent *lab.Agent) string {
	return onSocket(t, agent.StateDir).must("GET /sites").at("0.health.capacity")
}

func TestAModemReportsItsCapacityThroughTheEngineOrAtItsAgent(t *testing.T) {
	core, password := lab.Host(t), writeFile(t, "password", "an example password\n")
	engine := start(t, core, "engine", fmt.Sprintf("listen: 127.0.0.1:8420\nstore: {listen: ':4222', password_file: %s}", password))
	s := serviceOf(t, engine)
	modem := s.as("capacity", `, "site": "site-1"`)
	const report = "PUT /sites/site-1/capacity"
	modem.refused(504, "no agent is connected", report, `{"downlink": 4000000}`)

	var agents []*lab.Agent
	for number := range 2 {
		g := newGateway(t, core, number)
		store := fmt.Sprintf("listen: 127.0.0.1:8420\nstore: {servers: ['nats://%s:4222'], password_file: %s}", g.address(3), password)
		agents = append(agents, start(t, g.host, "agent", g.config()+store))
	}
	awaitAgents(t, s, 2)
	taken := modem.must(report, `{"downlink": 4000000}`)
	equal(t, "the answer", []string{taken.at("downlink"), taken.at("agents")}, "[4000000 [gateway-1]]")
	equal(t, "each agent's capacity", []string{presentCapacity(t, agents[0]), presentCapacity(t, agents[1])}, "[10000000 4000000]")
	eventually(t, "the engine tells the site's health", func() bool { return s.try("GET /sites?site=site-1").at("0.health.state") == "reduced" })
	modem.refused(422, "0 is not a capacity", report, `{"downlink": 0}`)
	modem.refused(403, "site-1", "PUT /sites/site-0/capacity", `{"downlink": 4000000}`)
	s.refused(404, "no site named", "PUT /sites/nowhere/capacity", `{"downlink": 4000000}`)
	modem.must("DELETE /sites/site-1/capacity")
	equal(t, "once it has ended", presentCapacity(t, agents[1]), 10000000)

	lab.Must(t, agents[1].Stop())
	modem.refused(504, "did not answer (gateway-1)", report, `{"downlink": 4000000}`)
	admin := s.as("network-admin", "")
	lab.Must(t, engine.Stop())
	lab.Must(t, agents[1].Start(t.Context()))
	local := serviceOf(t, agents[1]).network
	local.token = admin.token
	local.refused(401, "agent alone", report, `{"downlink": 3000000}`)
	local.token = modem.token
	local.must(report, `{"downlink": 3000000}`)
	equal(t, "at an agent that restarted with no engine", presentCapacity(t, agents[1]), 3000000)
	for _, request := range []string{"GET /sites", "GET /status", "GET /bearers", "GET /admission/events", "GET /openapi.json", "POST /reload", "DELETE /sites/site-1", "DELETE /sites/site-0/capacity"} {
		local.refused(403, "", request)
	}

	lab.Must(t, engine.Start(t.Context()))
	awaitAgents(t, s, 2)
	local.must(report, `{"downlink": 2000000}`)
	s.must("DELETE /tokens/" + s.must("GET /tokens?q=site-1").at("items.0.id"))
	local.refused(401, "agent alone", report, `{"downlink": 3000000}`)
}

func TestAReportReachesBothEndsOfALink(t *testing.T) {
	core, password := lab.Host(t), writeFile(t, "password", "an example password\n")
	g := newGateway(t, core, 0)
	near := start(t, g.host, "run", g.config()+fmt.Sprintf("listen: 127.0.0.1:8420\nstore: {listen: ':4222', password_file: %s}", password))
	far := start(t, core, "agent", fmt.Sprintf("name: tower\ninterface: to0\nrole: enodeb\nsites: [{name: site-0, addresses: [%s], downlink: 10Mbit, uplink: 10Mbit}]\n"+
		"store: {servers: ['nats://%s:4222'], password_file: %s}", g.address(2), g.address(1), password))
	s := serviceOf(t, near)
	awaitAgents(t, s, 2)
	modem := s.as("capacity", `, "site": "site-0"`)
	equal(t, "who took it", modem.must("PUT /sites/site-0/capacity", `{"downlink": 4000000, "uplink": 2000000}`).at("agents"), "[gateway-0 tower]")
	equal(t, "what each end queues to", []string{presentCapacity(t, near), presentCapacity(t, far)}, "[4000000 2000000]")
	lab.Must(t, far.Stop())
	equal(t, "with one end away", modem.must("DELETE /sites/site-0/capacity").at("warnings"), "[1 agent did not answer (tower)]")
}

func TestOnlyANetworkAdministratorMakesACapacityToken(t *testing.T) {
	s := startEngine(t, t.TempDir(), "")
	s.must("PUT /agencies/fire", `{"id": "fire"}`)
	admin := s.as("agency-admin", `, "agency": "fire"`)
	admin.refused(403, "network administrator", "POST /tokens", `{"name": "m", "role": "capacity", "site": "x"}`)
	s.refused(422, "names a site", "POST /tokens", `{"name": "m", "role": "capacity"}`)
	s.refused(422, "names a site", "POST /tokens", `{"name": "m", "role": "network-admin", "site": "x"}`)
	s.refused(422, "no agency", "POST /tokens", `{"name": "m", "role": "capacity", "site": "x", "agency": "fire"}`)
	s.as("capacity", `, "site": "x"`)
	equal(t, "the tokens that an agency sees", admin.all("/tokens?", "role", 10), "[agency-admin]")
}
