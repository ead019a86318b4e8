package figure

import "os"

// Near holds the values within a percentage of a target.
func Near(target, percent float64) Bound {
	return Between(target*(1-percent/100), target*(1+percent/100))
}

// Test is the part of testing.TB that a [Sheet] uses.
type Test interface {
	Name() string
	Helper()
	Cleanup(func())
	Errorf(format string, args ...any)
}

// Sheet collects one test's figures, and prints them when it ends.
type Sheet struct {
	test    Test
	figures []Figure
}

// NewSheet starts a test's sheet.
func NewSheet(test Test) *Sheet {
	s := &Sheet{test: test}
	test.Cleanup(func() {
		if len(s.figures) > 0 {
			Print(os.Stdout, test.Name(), s.figures)
		}
	})
	return s
}

// Check records a figure, and fails the test if it misses its target.
func (s *Sheet) Check(name string, measured float64, target Bound) {
	s.test.Helper()
	f := Figure{name, measured, target}
	s.figures = append(s.figures, f)
	if f.Missed() {
		s.test.Errorf("%s", f)
	}
}
