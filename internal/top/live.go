package top

import (
	"context"
	"errors"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/firelane-lte/firelane/internal/wire"
)

// restFactor keeps the agent's work for a large table to about a tenth of a core for each kind of reading.
const restFactor = 9

type (
	looked struct {
		picture Picture
		took    time.Duration
		err     error
	}
	ranked struct {
		bearers []wire.BusyBearer
		site    string
		took    time.Duration
		err     error
	}
	timeToLook struct{}
	timeToRank struct{}
)

// model reads the sites and the bearers each at their own pace, since a million bearers take seconds.
type model struct {
	screen
	ctx     context.Context
	watcher *Watcher
}

// Show takes over the terminal until the user quits. It rides out a restart of Firelane.
func (w *Watcher) Show(ctx context.Context, site string) error {
	picture, err := w.first(ctx, site)
	if err != nil {
		return err
	}
	first := screen{Picture: picture, printable: w.Printable, live: true, chosen: site, narrowed: site != "", width: 80, height: 24}
	_, err = tea.NewProgram(model{first, ctx, w}, tea.WithContext(ctx), tea.WithFPS(15)).Run()
	if errors.Is(err, tea.ErrInterrupted) {
		return nil
	}
	return err
}

func after(pause time.Duration, message tea.Msg) tea.Cmd {
	return tea.Tick(pause, func(time.Time) tea.Msg { return message })
}

func (m model) Init() tea.Cmd { return tea.Batch(after(time.Second, timeToLook{}), m.rank) }

func (m model) look() tea.Msg {
	start := time.Now()
	picture, err := m.watcher.look(m.ctx, m.Picture)
	return looked{picture, time.Since(start), err}
}

func (m model) rank() tea.Msg {
	start := time.Now()
	bearers, err := m.watcher.busiest(m.ctx, m.bearersOf())
	return ranked{bearers, m.bearersOf(), time.Since(start), err}
}

func (m model) Update(message tea.Msg) (tea.Model, tea.Cmd) {
	switch message := message.(type) {
	case tea.WindowSizeMsg:
		if message.Width > 0 && message.Height > 0 { // a serial line reports no size
			m.width, m.height = message.Width, message.Height
		}
	case tea.KeyPressMsg:
		return m.press(message.String())
	case timeToLook:
		return m, m.look
	case timeToRank:
		return m, m.rank
	case looked:
		if m.trouble = message.err; message.err == nil && !m.paused {
			message.picture.Busiest = m.Busiest
			m.Picture = message.picture
		}
		return m, after(min(max(time.Second, restFactor*message.took), 10*time.Second), timeToLook{})
	case ranked:
		if message.err != nil {
			return m, after(time.Second, timeToRank{})
		}
		if !m.paused && message.site == m.bearersOf() {
			m.Busiest = message.bearers
		}
		return m, after(min(restFactor*(message.took-time.Second), 30*time.Second), timeToRank{})
	}
	return m, nil
}

func (m model) press(key string) (tea.Model, tea.Cmd) {
	listed := m.bearersOf()
	steps := map[string]int{"up": -1, "k": -1, "down": 1, "j": 1, "pgup": -10, "pgdown": 10, "home": -len(m.Sites), "end": len(m.Sites)}
	switch {
	case key == "q" || key == "esc" || key == "ctrl+c":
		return m, tea.Quit
	case key == "space" || key == "p":
		m.paused = !m.paused
	case len(m.Sites) == 0:
	case key == "s" || key == "enter":
		m.chosen, m.narrowed = m.Sites[m.place()].Name, !m.narrowed
	case steps[key] != 0:
		m.chosen = m.Sites[min(max(m.place()+steps[key], 0), len(m.Sites)-1)].Name
	}
	if m.bearersOf() != listed {
		m.Busiest = nil
	}
	return m, nil
}

func (m model) View() tea.View {
	view := tea.NewView(m.draw())
	view.AltScreen = true
	return view
}
