package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// The terminal's own colours, which suit a light background as well as a dark one.
const (
	bold    = "1"
	faint   = "2"
	reverse = "7"
	alarm   = "1;31"
	caution = "33"
)

// screen is all that decides what is drawn.
type screen struct {
	Picture
	printable     func(string) string
	width, height int
	// live adds colour and the keys.
	live, paused bool
	// chosen is the site whose lanes are shown, or "" for the fullest. Narrowed lists only its bearers.
	chosen   string
	narrowed bool
	trouble  error
}

func (s screen) place() int { return max(s.find(s.chosen), 0) }

func (s screen) bearersOf() string {
	if s.narrowed {
		return s.chosen
	}
	return ""
}

func (s screen) paint(style, text string) string {
	if !s.live || style == "" {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[m"
}

// draw fits the screen. As that shrinks, idle lanes go first, and then whole tables from the bottom.
func (s screen) draw() string {
	const sitesAndBearers = 8 // the lines that two small tables take
	lines := s.heading()
	room := s.height - len(lines)
	if s.live {
		room--
	}
	var lanes []string
	if len(s.Sites) > 0 {
		lanes = s.lanes(&s.Sites[s.place()], room >= sitesAndBearers+qos.Lanes+3)
	}
	lines = slices.Concat(lines, s.sites(max(1, (room-len(lanes)-4)/2)), lanes)
	if left := s.height - len(lines) - 3; left > 0 {
		lines = append(lines, s.bearers(left)...)
	}
	if s.live && s.height > 3 {
		lines = append(lines, make([]string, s.height)...)[:s.height-1]
		lines = append(lines, s.paint(faint, "q quit  ↑↓ site  s its bearers  space pause"))
	}
	lines = lines[:min(len(lines), s.height)]
	if s.live { // a printed line may wrap
		for index, line := range lines {
			lines[index] = ansi.Truncate(line, s.width, "")
		}
	}
	return strings.Join(lines, "\n")
}

func (s screen) heading() []string {
	state, counts := s.paint(bold, "engine"), fmt.Sprintf("sites %d", len(s.Sites))
	if agent := s.Status.Agent; agent != nil {
		state, counts = s.paint(bold, "enforcing"), fmt.Sprintf("%s  role %s  bearers %d", counts, agent.Role, agent.Bearers)
		if s.observing() {
			state = s.paint(caution, "OBSERVING: nothing is dropped")
		}
	}
	if s.paused {
		state += "  " + s.paint(reverse, "paused")
	}
	lines := []string{"Firelane  " + state + "  " + counts}
	unready := slices.IndexFunc(s.Status.Components, func(c wire.Component) bool { return !c.Ready })
	switch {
	case s.trouble != nil:
		lines = append(lines, s.paint(alarm, "These figures are old: "+s.printable(s.trouble.Error())))
	case unready >= 0:
		component := s.Status.Components[unready]
		lines = append(lines, s.paint(alarm, s.printable(component.Name+" is not ready: "+component.Detail)))
	case len(s.Status.Warnings) > 0:
		lines = append(lines, s.paint(caution, fmt.Sprintf("Warning 1 of %d: %s", len(s.Status.Warnings), s.printable(s.Status.Warnings[0]))))
	}
	return lines
}

func (s screen) observing() bool {
	return s.Status.Agent != nil && s.Status.Agent.Mode == wire.ModeObserve
}

func (s screen) dropsColumn() string {
	if s.observing() {
		return ">WOULD DROP/S"
	}
	return ">DROPS/S"
}

func (s screen) sites(most int) []string {
	title := "SITE"
	if len(s.Sites) > most {
		title = fmt.Sprintf("SITE %d OF %d", s.place()+1, len(s.Sites))
	}
	t := newTable(title, ">LOAD", ">OF", "HEALTH", "", s.dropsColumn(), ">BEARERS", ">GUARANTEED", ">WAITING", "PROBE")
	from := max(0, min(s.place()-most/2, len(s.Sites)-most))
	for index := from; index < min(from+most, len(s.Sites)); index++ {
		site, style := &s.Sites[index], ""
		if index == s.place() {
			style = reverse
		} else if site.health().State == wire.HealthDegraded {
			style = alarm
		}
		load, dropping := site.totals()
		t.add(style, s.name(site.Name), bitRate(load), bitRate(site.capacity()), site.health().State, s.bar(load/site.capacity()),
			count(dropping), site.Bearers, site.Guaranteed, site.Waiting, site.health().Probe)
	}
	return s.render(t)
}

func (s screen) lanes(site *Site, evenIdle bool) []string {
	t := newTable("LANES OF "+s.name(site.Name), ">LOAD", "", s.dropsColumn(), ">QUEUED", ">ECN MARKS")
	for index, lane := range site.Lanes[:min(len(site.Lanes), qos.Lanes)] {
		style := ""
		switch dropping := site.Dropping[index]; {
		case dropping > 0 && lane.Lane <= qos.LaneEmergency:
			style = alarm
		case dropping > 0:
			style = caution
		case lane.Load == 0 && !evenIdle:
			continue
		case lane.Load == 0:
			style = faint
		}
		t.add(style, fmt.Sprintf("%d %s", lane.Lane, lane.Name), bitRate(float64(lane.Load)),
			s.bar(float64(lane.Load)/site.capacity()), count(site.Dropping[index]), count(float64(lane.Backlog))+"B", count(float64(lane.Marked)))
	}
	lines := s.render(t)
	if texts := site.health().Explanations(); len(site.health().Reasons) > 0 {
		lines = append(lines, s.paint(alarm, "Degraded: "+s.printable(texts[0])))
	} else if len(texts) > 0 {
		lines = append(lines, s.paint(faint, "Note: "+s.printable(texts[0])))
	}
	return lines
}

func (s screen) bearers(most int) []string {
	if s.Status.Agent == nil {
		return []string{"", s.paint(faint, "For the busiest bearers, run top at an agent.")}
	}
	title := "BUSIEST BEARERS"
	if s.narrowed {
		title = "BUSIEST AT THE SITE"
	}
	t := newTable(title, ">DOWN", ">UP", s.dropsColumn(), ">QCI", ">LANE", "STATE", "SITE")
	for _, busy := range s.Busiest[:min(most, len(s.Busiest))] {
		b, style := busy.Bearer, ""
		state := b.Admission
		if b.Emergency {
			state, style = "EMERGENCY", alarm
		}
		t.add(style, fmt.Sprintf("%s/%d", s.printable(cmp.Or(b.IMSI, b.Uplink.String())), b.EBI), bitRate(busy.Downlink), bitRate(busy.Uplink),
			count(busy.Dropped), b.Effective.QCI, uint8(b.Lane), cmp.Or(state, "-"), cmp.Or(s.name(b.Site), "-"))
	}
	if s.Busiest == nil {
		return append(s.render(t), s.paint(faint, "measuring"))
	}
	return s.render(t)
}

func (s screen) name(text string) string {
	return ansi.Truncate(s.printable(text), max(8, s.width/4), "…")
}

func (s screen) bar(fraction float64) string {
	cells := s.width / 8
	filled := 0
	if fraction > 0 {
		filled = max(1, int(min(fraction, 1)*float64(cells)+0.5))
	}
	return strings.Repeat("█", min(filled, cells)) + strings.Repeat("·", max(cells-filled, 0))
}

// count has three digits and a prefix.
func count(value float64) string {
	for _, prefix := range []string{"", "k", "M", "G"} {
		if value < 999.5 && (prefix == "" || value >= 99.95) {
			return fmt.Sprintf("%.0f%s", value, prefix)
		} else if value < 999.5 {
			return fmt.Sprintf("%.1f%s", value, prefix)
		}
		value /= 1000
	}
	return fmt.Sprintf("%.1fT", value)
}

func bitRate(value float64) string {
	if value == 0 {
		return "-"
	}
	return count(value) + "bit"
}
