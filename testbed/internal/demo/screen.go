package demo

import (
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

const (
	pageWidth = 80
	barWidth  = 10
	indent    = "  "
	rowFormat = indent + "%-14s %13s %13s %s %7s %10s  %s"

	// Select Graphic Rendition codes.
	bold, dim, red, green, yellow = "1", "2", "31", "32", "33"
)

// screen prints the story. On a terminal it is live: a table is drawn over the one before.
type screen struct {
	out          io.Writer
	live, colour bool
	// drawn is how many lines the next table replaces.
	drawn int
}

func newScreen(out io.Writer) *screen {
	s := &screen{out: out}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
		s.colour = err == nil && os.Getenv("NO_COLOR") == ""
		s.live = err == nil && size.Col >= pageWidth // lines that wrap cannot be drawn over
	}
	return s
}

func (s *screen) styled(style, text string) string {
	if !s.colour {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

func (s *screen) heading(number int, title string) {
	fmt.Fprintf(s.out, "%s\n\n", s.styled(bold, fmt.Sprintf("%d. %s", number, title)))
}

func (s *screen) paragraph(text string) {
	line := indent
	for word := range strings.FieldsSeq(text) {
		if len(line)+len(word) >= pageWidth {
			fmt.Fprintln(s.out, strings.TrimRight(line, " "))
			line = indent
		}
		line += word + " "
	}
	fmt.Fprintf(s.out, "%s\n\n", strings.TrimRight(line, " "))
}

func (s *screen) command(args []string) {
	fmt.Fprintf(s.out, "%s%s\n\n", indent, s.styled(bold, "$ firelane "+strings.Join(args, " ")))
}

type row struct {
	name string
	traffic.Report
}

// table draws the rows. Unless it is the final one, the next table takes its place.
func (s *screen) table(rows []row, final bool) {
	lines := []string{s.styled(dim, fmt.Sprintf(rowFormat, "TRAFFIC", "OFFERED", "DELIVERED", strings.Repeat(" ", barWidth), "LOST", "DELAY p98", "MARK"))}
	for _, r := range rows {
		style := red
		if r.Lost == 0 {
			style = green
		} else if r.Loss() < 5 {
			style = yellow
		}
		lines = append(lines, fmt.Sprintf(rowFormat, r.name, formatRate(r.Offered), formatRate(r.Offered*r.delivered()),
			s.styled(style, bar(r.delivered())), s.styled(style, fmt.Sprintf("%7s", r.loss())), r.delay(), r.mark()))
	}
	var frame strings.Builder
	if s.drawn > 0 {
		fmt.Fprintf(&frame, "\x1b[%dF\x1b[J", s.drawn) // up to the first line, and erase from there
	}
	frame.WriteString(strings.Join(lines, "\n") + "\n")
	s.drawn = len(lines)
	if final {
		frame.WriteString("\n")
		s.drawn = 0
	}
	fmt.Fprint(s.out, frame.String())
}

// delivered returns the fraction of the packets that arrived.
func (r row) delivered() float64 { return float64(r.Sent-r.Lost) / float64(max(r.Sent, 1)) }

// loss never rounds a loss down to none.
func (r row) loss() string {
	if r.Lost == 0 {
		return "none"
	}
	return fmt.Sprintf("%.1f%%", max(r.Loss(), 0.1))
}

func (r row) delay() string {
	if r.Sent == r.Lost {
		return "-"
	}
	return fmt.Sprintf("%.1f ms", r.Delay(98))
}

// mark returns the commonest DSCP.
func (r row) mark() string {
	commonest := qos.DefaultDSCP
	for dscp, count := range r.Marks {
		if count > r.Marks[commonest] {
			commonest = dscp
		}
	}
	if commonest == qos.DefaultDSCP {
		return "-"
	}
	return commonest.String()
}

func bar(fraction float64) string {
	filled := int(math.Floor(fraction * barWidth))
	return strings.Repeat("█", filled) + strings.Repeat("░", barWidth-filled)
}

func formatRate(bitsPerSecond float64) string {
	if bitsPerSecond < float64(qos.Mbit) {
		return fmt.Sprintf("%.0f kbit/s", bitsPerSecond/float64(qos.Kbit))
	}
	return fmt.Sprintf("%.1f Mbit/s", bitsPerSecond/float64(qos.Mbit))
}
