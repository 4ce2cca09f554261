package keeper

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/sys/watch"
)

const exchangeAdvice = "run viewmerge keys request, have it signed, and run viewmerge keys import"

// offline is the response that was imported last.
type offline struct {
	response      ksr.Series // nil if there is none
	responseError error
	responseFile  watch.Files
}

func (k *Keeper) responsePath() string { return pathIn(k.zone.Keys, k.apex, "response.skr") }

func (k *Keeper) readResponse() {
	k.responseFile.Eager = true
	if !k.responseFile.IsDue(time.Now()) {
		return
	}
	k.responseError = k.responseFile.Read(time.Now(), func(reading *watch.Reading) error {
		path := k.responsePath()
		reading.Note(path)
		k.response = nil
		text, err := textfile.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		k.response, err = k.parseResponse(path, text)
		return err
	})
}

func (k *Keeper) parseResponse(label, text string) (ksr.Series, error) {
	response, err := ksr.Parse(ksr.Response, label, text)
	if err != nil {
		return nil, err
	}
	if zone := response[0].Zone(); !zone.Equal(k.apex) {
		return nil, fmt.Errorf("%s is for %s, not for %s", label, zone, k.apex)
	}
	if err := response.Verify(); err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	return response, nil
}

// present starts with the bundle for now. While the clock is in doubt, that is one that is valid at both times, if there is any.
func present(response ksr.Series, at steady.Reading) ksr.Series {
	if response == nil {
		return nil
	}
	if early := response.Since(at.Earliest); early[0].Covers(at.Earliest, at.Latest) {
		return early
	}
	return response.Since(at.Now)
}

// followResponse returns state, or what it becomes with the bundle that is due.
func (k *Keeper) followResponse(state *rollover.State, at steady.Reading) (*rollover.State, error) {
	var refusal error
	if !k.zone.Policy.OfflineKSK {
		refusal = k.comeOnline(state)
		if refusal == nil {
			return state, nil
		}
	}
	k.readResponse()
	if k.response == nil {
		if k.responseError == nil && state.Bundle != nil {
			return state, fmt.Errorf("%s is missing; import the last response again", k.responsePath())
		}
		return state, k.responseError
	}
	next := state.Clone()
	next.Follow(present(k.response, at), k.policy(), at.Now)
	if next.Bundle != state.Bundle {
		next.Advance(at.Now)
		if _, err := k.privateHalves(next.Bundle.ZSKs()); err != nil {
			return state, fmt.Errorf("cannot go on to %s: %w", next.Bundle, err)
		}
	}
	if next.Bundle != nil && !next.Bundle.Covers(at.Now, at.Now) {
		return next, errors.New("the offline KSK's signatures are not valid now, so the zone is bogus; check the clock, or " + exchangeAdvice)
	}
	return next, refusal
}

// comeOnline leaves the response behind, once the KSKs can sign here.
func (k *Keeper) comeOnline(state *rollover.State) error {
	if state.Bundle == nil {
		return nil
	}
	if _, err := k.privateHalves(state.Select((*rollover.Key).SignsKeys)); err != nil {
		return fmt.Errorf("offline_ksk is off, but the response stays in use: %w", err)
	}
	if err := archiveIfThere(k.responsePath(), k.now); err != nil {
		return err
	}
	k.offline = offline{}
	state.Bundle = nil
	state.Pending = true
	return nil
}

func (k *Keeper) request(order *Order, at steady.Reading) (result Result, err error) {
	const longest = 10 * 366 * 24 * time.Hour
	if order.Period < time.Second || order.Period > longest {
		return result, errors.New("the period must be from a second to ten years")
	}
	if err := k.state.CheckBegin(rollover.ZSK); err != nil && k.state.Bundle == nil && !order.Compromised {
		return result, err
	}
	now := at.Now.Truncate(time.Second)
	algorithm := keys.AlgorithmOf(k.predecessor(rollover.ZSK))
	plan := rollover.Plan{Now: now, Until: now.Add(order.Period).Truncate(time.Second), TTL: k.dnskeyTTL(), Policy: k.policy()}
	var request ksr.Series
	if order.Compromised {
		plan.NewZSK = func(dnssec.KeySet) (*dnssec.Key, error) { return k.newKey(algorithm, false) }
		request, err = k.state.FreshRequest(plan)
	} else {
		plan.NewZSK = func(taken dnssec.KeySet) (*dnssec.Key, error) { return k.standbyOrNew(algorithm, false, taken) }
		request, err = k.state.Request(plan, k.response.Since(now))
	}
	if err != nil {
		return result, err
	}
	return Result{Text: request.Text(ksr.Request, now), Message: request.Summary()}, nil
}

func (k *Keeper) importResponse(order *Order, at steady.Reading) (Result, error) {
	response, err := k.parseResponse(order.Label, order.Text)
	if err != nil {
		return Result{}, err
	}
	coming := present(response, at)
	if err := k.checkResponse(coming, order.Compromised); err != nil {
		return Result{}, fmt.Errorf("%s: %w", order.Label, err)
	}
	summary := fmt.Sprintf("%s\nIts signatures last until %s.", coming.Summary(), response.Last().Expires().Format(time.RFC3339))
	if order.DryRun {
		if order.Compromised {
			summary += "\n" + k.cost(rollover.ZSK)
		}
		return Result{Message: summary}, nil
	}
	if order.Compromised {
		err = k.replaceByResponse(coming)
	}
	if err == nil {
		err = k.storeResponse(response)
	}
	return Result{Message: summary}, err
}

func (k *Keeper) checkResponse(coming ksr.Series, replacesZSKs bool) error {
	zsks := coming.Keys((*ksr.Bundle).ZSKs)
	for _, key := range zsks {
		pair := keys.Find(k.pairs, key)
		if pair == nil || pair.Private == nil {
			return fmt.Errorf("it has %s, whose private half is not in %s; is it the answer to this publisher's last request?", key, k.zone.Keys)
		}
		if replacesZSKs && (k.state.Find(key) != nil || k.response.Keys((*ksr.Bundle).ZSKs).Has(key)) {
			return fmt.Errorf("it has %s, which is among the compromised keys; import the answer to viewmerge keys request --compromised", key)
		}
		if err := pair.Prove(); err != nil {
			return err
		}
	}
	return k.state.CheckResponse(coming, replacesZSKs, k.now)
}

func (k *Keeper) replaceByResponse(coming ksr.Series) error {
	if err := k.state.CheckRoom(); err != nil {
		return err
	}
	if err := archiveIfThere(k.responsePath(), k.now); err != nil {
		return err
	}
	next := k.state.Clone()
	next.Adopt(coming, k.now)
	next.Advance(k.now)
	if err := k.commit(next); err != nil {
		return err
	}
	return k.archiveStandbys(false, coming.Keys((*ksr.Bundle).ZSKs))
}

func (k *Keeper) storeResponse(response ksr.Series) error {
	if err := textfile.ReplaceText(k.responsePath(), response.Text(ksr.Response, k.now)); err != nil {
		return err
	}
	k.log.Info("imported a response", "signed_until", response.Last().Expires())
	k.readResponse()
	return nil
}
