package portal

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const (
	markup  = `<img src=x onerror="document.title='ran'"><b>Medic</b>`
	formula = "=SUM(1+1)"
	// medicID has what a path must escape.
	medicID = "sip:medic/12?#%@example.org"
)

var jargon = regexp.MustCompile(`(?i)\b(QCI|ARP|IMSI|bearers?|GBR|AMBR|DSCP|TEID|eNodeB|LTE|backhaul|agents?|pre-?empt\w*)\b`)

// shift is one day at the portal. Each of its steps starts where the one before left off.
type shift struct {
	*site
	*browser
	t *testing.T
}

func TestPortal(t *testing.T) {
	site, browser := newSite(t), newBrowser(t)
	for _, step := range []struct {
		name string
		take func(shift)
	}{
		{"an administrator signs in", shift.signInAsAdministrator},
		{"imports a roster", shift.importRoster},
		{"keeps the records", shift.keepRecords},
		{"a dispatcher opens an incident", shift.openIncident},
		{"tries again when an answer is lost", shift.retryUplift},
		{"an emergency changes the lane", shift.watchLane},
		{"an operator sees who was pre-empted", shift.watchPreemption},
		{"a modem reports that its link has faded", shift.reportCapacity},
		{"the dispatcher exports the report", shift.exportReport},
		{"an outage shows and passes", shift.rideOutOutage},
		{"a responder on a phone", shift.respondOnPhone},
	} {
		if !t.Run(step.name, func(t *testing.T) {
			site.t, browser.t = t, t
			step.take(shift{site, browser, t})
		}) {
			return
		}
	}
	for _, token := range site.tokens {
		if site.requested(token) > 0 || strings.Contains(site.agent.Log(), token) {
			t.Error("a token was in a URL or in the log")
		}
	}
}

func (s shift) signIn(role string, flags ...string) {
	s.t.Helper()
	s.press("Sign out")
	s.enter("Access token", s.token(role, flags...)+"\r")
	s.see(".account", "Example "+role)
}

func (s shift) visit(page string) {
	s.t.Helper()
	s.press(page)
	s.see("h1", page)
	s.settle()
}

func (s shift) settle() {
	s.t.Helper()
	s.await(`!document.body.innerText.includes("Loading…") && !document.querySelector("[data-empty='Loading…']:empty")`)
}

func (s shift) wantMenu(pages ...string) {
	s.t.Helper()
	if menu := evaluate[[]string](s.browser, `[...document.querySelectorAll("nav a")].map(a => a.textContent)`); !slices.Equal(menu, pages) {
		s.t.Errorf("the menu has %q, want %q", menu, pages)
	}
}

// wantFitForDispatch checks the page, and also what only a screen reader would say of it.
func (s shift) wantFitForDispatch() {
	s.t.Helper()
	s.settle()
	said := s.text() + evaluate[string](s.browser, `[...document.querySelectorAll("[aria-label]")].map(e => " " + e.ariaLabel).join()`)
	if word := jargon.FindString(said); word != "" {
		s.t.Errorf("a dispatcher is shown %q:\n%s", word, said)
	}
	s.wantOwnAgencyAsText()
}

func (s shift) wantOwnAgencyAsText() {
	s.t.Helper()
	if page := evaluate[string](s.browser, "document.documentElement.outerHTML"); page == "" || strings.Contains(page, stranger) {
		s.t.Errorf("another agency is on the page:\n%s", page)
	}
	if !evaluate[bool](s.browser, `!document.querySelector("b, img[src=x]") && document.title !== "ran"`) {
		s.t.Error("a name became markup")
	}
}

func (s shift) signInAsAdministrator() {
	s.do(chromedp.Navigate(s.url))
	s.enter("Access token", "wrong\r")
	s.see("[role=alert]", "unknown, revoked or expired")
	s.do(chromedp.KeyEvent(s.token("agency-admin", "--agency", "fire") + "\r"))
	s.see(".alarms", "No emergencies or perils")
	s.wantMenu("Dispatch", "Incidents", "History", "Reports", "Users", "Devices", "Applications", "Groups", "Templates", "Agencies", "Tokens")
}

func (s shift) importRoster() {
	s.visit("Users")
	s.press("Import roster")
	s.chooseFile("crew.csv", "user_id,imsi\nfirst,001010000000777\nsecond,1.01E+12\n")
	s.see("dialog .problem", "line 3")
	s.see("dialog .problem", "1.01E+12")

	var roster strings.Builder
	lab.Must(s.t, csv.NewWriter(&roster).WriteAll([][]string{{"User ID", "IMSI", "Alias"}, {medicID, s.medic.IMSI, markup}, {formula, "001010000000888", ""}}))
	s.chooseFile("crew.csv", "\ufeff"+roster.String())
	s.see("dialog", "New\n2")
	if users := s.cli("users", "--agency", "fire", "--json"); users != "" {
		s.t.Errorf("checking a roster added users: %s", users)
	}
	s.submit("Import")
	s.see("tbody", markup)
	s.see("tbody", formula)
	s.wantOwnAgencyAsText()
}

func (s shift) keepRecords() {
	s.press("Edit " + markup)
	s.enter("Call sign", "M12")
	s.cli("users", "set", medicID, "--role", "paramedic") // somebody else, meanwhile
	s.submit("Save")
	s.see("tbody", "M12\tparamedic")

	s.press("Add user")
	s.enter("User ID", formula+"\r")
	s.see("dialog .problem", "already in use")
	s.submit("Cancel")

	for _, kind := range [][3]string{{"Devices", "device", "SIM number (IMSI)"}, {"Applications", "application", "ID"}, {"Groups", "group", "ID"}, {"Templates", "template", "ID"}} {
		page, noun, key := kind[0], kind[1], kind[2]
		s.visit(page)
		s.press("Add " + noun)
		s.await(`document.activeElement.matches("dialog input")`) // also where the form is so long that it scrolls
		s.enter(key, "001010000000999\tSpare")
		if noun == "application" {
			s.enter("Type", "Other")
		}
		s.submit("Add")
		s.press("Delete Spare")
		s.submit("Delete " + noun)
		s.see("main", "were found")
	}
	for _, page := range []string{"Agencies", "Tokens", "History", "Reports"} {
		s.visit(page)
		s.wantOwnAgencyAsText()
	}
}

func (s shift) openIncident() {
	s.signIn("dispatcher", "--agency", "fire")
	s.wantMenu("Dispatch", "Incidents", "History", "Reports")
	s.settle()
	s.do(chromedp.KeyEvent("/"))
	s.await(`document.activeElement.type === "search"`)
	s.do(chromedp.KeyEvent("\bm12")) // chromedp types the slash even though the page has prevented that
	s.see("[role=status]", "1 responder shown")
	s.wantFitForDispatch()

	s.press("Open incident")
	s.enter("Name", formula)
	s.enter(markup, " ")
	s.enter(formula, " ")
	s.wantFitForDispatch()
	s.doubleClick("Open incident", func() {})
	s.see("h1", formula)
	s.see("[aria-label=Crew]", markup)
	if opened := s.requested("POST /v1/incidents "); opened != 1 {
		s.t.Errorf("a double click opened %d incidents", opened)
	}
}

func (s shift) retryUplift() {
	s.visit("Dispatch")
	s.press("Start uplift")
	s.see("dialog", "Start an uplift")
	s.enter(formula, " ")
	s.loseAnswers.Store(true)
	s.press("Start uplift")
	s.see("dialog .problem", "did not answer")
	s.loseAnswers.Store(false)
	s.submit("Start uplift")
	s.see("[aria-label=Uplifts]", formula)
	if uplifts := s.cli("uplift", "--json"); strings.Count(uplifts, `"until"`) != 1 {
		s.t.Errorf("want one uplift, got %s", uplifts)
	}

	// The second click falls on the button that has taken the first one's place.
	s.doubleClick("Start emergency for "+formula, func() { s.see(".responder", "Clear emergency") })
	s.see(".notice.bad", "not found on the network")
	s.wantFitForDispatch()
	s.await(`!document.querySelector("dialog")`)
	s.press("Clear emergency for " + formula)
	s.submit("Clear emergency")
	s.see(".alarms", "No emergencies or perils")
}

// wantOnlyLane waits until the chart's table has traffic in this lane, and none in the other.
func (s shift) wantOnlyLane(busy, idle string) {
	s.t.Helper()
	s.see(".lanes tr:not(.idle)", busy)
	s.see(".lanes tr.idle", idle)
}

func (s shift) watchLane() {
	s.signIn("network-admin")
	s.see(".alarms", stranger) // so it is not by chance that the others never see them
	s.visit("Network")
	s.wantOnlyLane("Premium", "Emergency") // the incident has raised the medic already
	s.visit("Dispatch")
	s.press("Start emergency for " + markup)
	s.see(".alarm.emergency", markup)
	s.see(".announcer", "Emergency: "+markup)
	s.press(markup)
	s.see("dialog summary", "Priority applies from the tower on, but not over the air")
	s.submit("Close")
	s.visit("Network")
	s.wantOnlyLane("Emergency", "Premium")
	s.await(`document.querySelector("polygon.lane-4")?.getBBox().height > 0`)
}

func (s shift) watchPreemption() {
	training := network.Guaranteed(s.network.NewUE(0), 2, 5*qos.Mbit, 5*qos.Mbit)
	training.IMSI = "001010000000888"
	lab.Must(s.t, s.agent.Load(training, network.Guaranteed(s.network.NewSibling(s.medic), 2, 5*qos.Mbit, 5*qos.Mbit)))
	for _, text := range []string{formula, "Pre-empted", markup, "An emergency needed the room"} {
		s.see("[aria-label=Pre-emptions] tbody", text)
	}
}

func (s shift) reportCapacity() {
	name := evaluate[string](s.browser, `document.querySelector(".lanes").ariaLabel.replace("Lanes of ", "")`)
	s.visit("Tokens")
	s.press("Make token")
	s.enter("Holder", "Modem\tLink")
	s.enter("Site", name+"\r")
	s.see("dialog", "Token for Modem")
	token := evaluate[string](s.browser, `document.querySelector(".secret").value`)
	s.submit("Done")
	s.see("tbody", "Link capacity\tNone, only the site "+name)

	s.visit("Network")
	s.cli("bearers", "remove", "001010000000888") // the one that waits for its guarantee
	modem := api.NewClient(s.url, token)
	_, err := modem.SetCapacity(s.t.Context(), name, api.SiteCapacity{Downlink: new(8 * qos.Mbit)})
	lab.Must(s.t, err)
	s.see(".site-summary", "Reduced to 8")
	_, err = modem.SetCapacity(s.t.Context(), name, api.SiteCapacity{Downlink: new(2 * qos.Mbit)})
	lab.Must(s.t, err)
	s.see(".site-summary", "Degraded")
	s.see(".reasons", "guarantee")
	if evaluate[bool](s.browser, `!!document.querySelector(".site-summary .good")`) {
		s.t.Error("a degraded site is green")
	}
	lab.Must(s.t, modem.Do(s.t.Context(), http.MethodDelete, api.Path("/v1/sites/%s/capacity", name), nil, nil))

	s.press("Sign out")
	s.enter("Access token", token+"\r")
	s.see("[role=alert]", "cannot sign in")
	s.do(chromedp.KeyEvent(s.token("network-admin") + "\r"))
	s.see(".account", "Example network-admin")
}

func (s shift) exportReport() {
	s.signIn("dispatcher", "--agency", "fire")
	for _, page := range []string{"Dispatch", "History", "Reports", "Incidents"} {
		s.visit(page)
		s.wantFitForDispatch()
	}
	s.press(formula)
	s.press("Close incident")
	s.submit("Close incident")
	s.see("[aria-label=Timeline]", "closed")
	s.wantFitForDispatch()

	s.press("Export CSV")
	saved := s.downloaded("after-action-*.csv")
	rows, err := csv.NewReader(bytes.NewReader(bytes.TrimPrefix(saved, []byte("\ufeff")))).ReadAll()
	lab.Must(s.t, err)
	cells := slices.Concat(rows...)
	if slices.ContainsFunc(cells, func(cell string) bool { return strings.HasPrefix(cell, "=") || strings.Contains(cell, stranger) }) {
		s.t.Errorf("the report has a formula, or another agency:\n%s", saved)
	}
	for _, want := range []string{"'" + formula, medicID, "emergency", "preemption"} {
		if !slices.Contains(cells, want) {
			s.t.Errorf("the report lacks %q:\n%s", want, saved)
		}
	}
	s.press("Export JSON")
	var report struct{ Incident struct{ Name string } }
	lab.Must(s.t, json.Unmarshal(s.downloaded("after-action-*.json"), &report))
	if report.Incident.Name != formula {
		s.t.Errorf("the JSON report is of %q", report.Incident.Name)
	}
}

func (s shift) rideOutOutage() {
	s.visit("Dispatch")
	s.agent.Kill()
	s.see(".outage", "Connection lost")
	lab.Must(s.t, s.agent.Start(s.t.Context()))
	s.cli("emergency", "clear", medicID)
	s.see(".alarms", "No emergencies or perils")
	s.see(".lamp", "Live")
	s.await(`!document.querySelector(".outage").checkVisibility()`)
}

func (s shift) respondOnPhone() {
	s.do(chromedp.EmulateViewport(360, 740))
	wantNoSidewaysScroll := func() { s.await("document.documentElement.scrollWidth <= innerWidth") }
	wantNoSidewaysScroll()
	s.press("Menu")
	s.await(`document.querySelector("nav").checkVisibility()`)
	s.enter("Menu", "\x1b")
	s.await(`!document.querySelector("nav").checkVisibility()`)
	evaluate[string](s.browser, script("location.hash = %s", "token="+s.token("responder", "--user", medicID)))
	s.see("h1", "My status")
	s.await(`location.hash === ""`)
	s.wantMenu("My status")
	s.press("Start peril for " + markup)
	s.enter("Other data", " ")
	if extra := evaluate[int](s.browser, `(d => d.scrollHeight - d.clientHeight)(document.querySelector("dialog"))`); extra > 0 {
		s.t.Errorf("the dialog scrolls by %d px, and only its body should", extra)
	}
	s.submit("Start peril")
	s.see(".alarm.peril", "Other data first")
	s.wantFitForDispatch()
	wantNoSidewaysScroll()

	tokens, err := lab.Rows[struct{ ID, Role string }](s.agent, "tokens")
	lab.Must(s.t, err)
	for _, token := range tokens {
		if token.Role == "responder" {
			s.cli("tokens", "revoke", token.ID)
		}
	}
	s.see(".gate", "revoked")
	if text := s.text(); strings.Contains(text, "Medic") {
		s.t.Errorf("the page still says, after signing out: %s", text)
	}
}
