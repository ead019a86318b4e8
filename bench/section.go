package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// section is the Markdown that one part writes: its targets, and then the rest.
type section struct {
	images        string
	targets, body strings.Builder
	missed        int
}

// target is the range that a median must be in.
type target struct {
	low, high float64
	text      string
}

func atMost(high float64) target { return target{math.Inf(-1), high, fmt.Sprintf("at most %g", high)} }

func atLeast(low float64) target { return target{low, math.Inf(1), fmt.Sprintf("at least %g", low)} }

func between(low, high float64) target { return target{low, high, fmt.Sprintf("%g to %g", low, high)} }

func tableRow(cells ...any) string {
	var row strings.Builder
	for _, cell := range cells {
		fmt.Fprintf(&row, "| %v ", cell)
	}
	return row.String() + "|\n"
}

func tableHead(titles ...any) string {
	return tableRow(titles...) + strings.Repeat("|---", len(titles)) + "|\n"
}

func (s *section) check(measure string, measured series, want target) {
	if s.targets.Len() == 0 {
		s.targets.WriteString(tableHead("Measure", "Target", "Measured", "Met"))
	}
	met := "yes"
	if len(measured) == 0 || !(measured.median() >= want.low && measured.median() <= want.high) {
		met = "**no**"
		s.missed++
	}
	s.targets.WriteString(tableRow(measure, want.text, measured, met))
}

func (s *section) table(titles ...any) { s.body.WriteString("\n" + tableHead(titles...)) }

func (s *section) row(cells ...any) { s.body.WriteString(tableRow(cells...)) }

func (s *section) say(format string, args ...any) { fmt.Fprintf(&s.body, "\n"+format+"\n", args...) }

func (s *section) String() string { return strings.TrimSpace(s.targets.String() + s.body.String()) }

// replaceBlock rewrites what stands between a page's two markers for a name.
func replaceBlock(path, name, text string) error {
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	opening, closing := "<!-- bench:"+name+" -->\n", "<!-- /bench -->"
	before, rest, opens := strings.Cut(string(page), opening)
	_, after, closes := strings.Cut(rest, closing)
	if !opens || !closes {
		return fmt.Errorf("%s has no block between %q and %q", path, opening, closing)
	}
	return os.WriteFile(path, []byte(before+opening+text+"\n"+closing+after), 0o644)
}

func describeMachine() string {
	model, kind := "an unnamed "+runtime.GOARCH+" processor", ""
	about, _ := os.ReadFile("/proc/cpuinfo") // the words above stand in for it
	if found := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(about); found != nil {
		model = string(found[1])
	}
	if strings.Contains(string(about), " hypervisor") {
		kind = " in a virtual machine"
	}
	var (
		system unix.Utsname
		memory unix.Sysinfo_t
	)
	_, _ = unix.Uname(&system), unix.Sysinfo(&memory) // neither can fail
	release, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
	return fmt.Sprintf("Measured on %s: %d CPUs (%s)%s, %.0f GiB of memory, Linux %s.",
		time.Now().Format(time.DateOnly), len(allowedCPUs), model, kind, float64(memory.Totalram)*float64(memory.Unit)/(1<<30), release)
}
