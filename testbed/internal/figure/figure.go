// Package figure sets what the testbed measured beside what it should be.
package figure

import (
	"fmt"
	"io"
	"math"
	"text/tabwriter"
)

// Bound is a closed range.
type Bound struct {
	low, high float64
	text      string
}

// Exactly holds one value.
func Exactly(value float64) Bound { return Bound{value, value, fmt.Sprintf("%.10g", value)} }

// AtLeast holds the values from low up.
func AtLeast(low float64) Bound { return Bound{low, math.Inf(1), fmt.Sprintf("at least %.5g", low)} }

// AtMost holds the values up to high.
func AtMost(high float64) Bound { return Bound{math.Inf(-1), high, fmt.Sprintf("at most %.5g", high)} }

// Between holds the values from low to high.
func Between(low, high float64) Bound {
	return Bound{low, high, fmt.Sprintf("%.5g to %.5g", low, high)}
}

// Unbounded is for a figure that is shown for comparison, and cannot miss.
var Unbounded = Bound{text: "none"}

func (b Bound) String() string { return b.text }

// Figure is one measurement.
type Figure struct {
	Name     string
	Measured float64
	Target   Bound
}

// Missed reports whether the figure is out of bounds. NaN, which a flow with no packets measures, is out of any bounds.
func (f Figure) Missed() bool {
	return f.Target != Unbounded && !(f.Measured >= f.Target.low && f.Measured <= f.Target.high)
}

func (f Figure) String() string {
	return fmt.Sprintf("%s: %.6g, want %s", f.Name, f.Measured, f.Target)
}

// Print writes the figures as a table.
func Print(out io.Writer, title string, figures []Figure) {
	fmt.Fprintf(out, "\n%s\n", title)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  FIGURE\tTARGET\tMEASURED\t")
	for _, f := range figures {
		verdict := "ok"
		if f.Missed() {
			verdict = "MISSED"
		} else if f.Target == Unbounded {
			verdict = ""
		}
		fmt.Fprintf(table, "  %s\t%s\t%.10g\t%s\n", f.Name, f.Target, math.Round(f.Measured*1000)/1000, verdict)
	}
	_ = table.Flush()
}
