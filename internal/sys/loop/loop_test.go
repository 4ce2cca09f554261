package loop

import (
	"log/slog"
	"slices"
	"testing"
)

func TestARoundTakesOnlySomeOfTheBacklog(t *testing.T) {
	l, err := New(Options{BatchSize: 1, MaxSize: 512, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	const tasks = 3*backlogPerRound + 1
	done := 0
	for range tasks {
		l.PostBacklog(func() { done++ })
	}
	var rounds []int
	l.Run(func() {
		rounds = append(rounds, done)
		if len(rounds) == 2 {
			l.Stop()
		}
	})
	if want := []int{backlogPerRound, 2 * backlogPerRound, tasks}; !slices.Equal(rounds, want) {
		t.Errorf("got %v tasks done after each round, want %v", rounds, want)
	}
}
