package loop

import (
	"log/slog"
	"testing"
	"time"
)

func TestARoundTakesOnlySomeOfTheBacklog(t *testing.T) {
	for cost, most := range map[time.Duration]int{0: backlogPerRound, backlogTime: 1} {
		l, err := New(Options{BatchSize: 1, MaxSize: 512, Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		const tasks, rounds = 200, 3
		done, round := 0, 0
		for range tasks {
			l.PostBacklog(func() {
				time.Sleep(cost)
				done++
			})
		}
		l.Run(func() {
			round++
			if round <= rounds && (done < round || done > round*most) {
				t.Errorf("%d tasks of %v are done in %d rounds, want 1 to %d in each", done, cost, round, most)
			}
			if round == rounds {
				l.Stop()
			}
		})
		if done != tasks {
			t.Errorf("%d tasks are done at the stop, want %d", done, tasks)
		}
	}
}
