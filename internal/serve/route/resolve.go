package route

import (
	"context"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/merge"
)

// Step is one question to a view, with its reply or error.
type Step struct {
	merge.Request
	Reply []byte
	Err   error
}

// Resolution is a merge that was run off the path of queries.
type Resolution struct {
	Steps  []Step
	Result merge.Result
	Reply  *wire.Message
}

func (z *Zone) exchange(ctx context.Context, request *merge.Request) ([]byte, error) {
	if request.Host > 0 {
		return z.Host(request.Host).Exchange(ctx, request.Name, request.Type, request.DO)
	}
	return z.Views[request.View].Exchange(ctx, request.Name, request.Type, request.DO)
}

// Resolve runs one merge to its end, without the cache.
func (z *Zone) Resolve(ctx context.Context, merged bool, query wire.Query) (*Resolution, error) {
	var m merge.Merger
	if err := m.Start(z.Rules(merged), query.Append(nil)); err != nil {
		return nil, err
	}
	r := &Resolution{Reply: new(wire.Message)}
	for request, more := m.Next(); more; request, more = m.Next() {
		request.Name = slices.Clone(request.Name)
		reply, err := z.exchange(ctx, &request)
		r.Steps = append(r.Steps, Step{request, reply, err})
		m.Give(reply)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	r.Result = m.Result()
	return r, r.Reply.Parse(m.AppendReply(nil, merge.Transport{Stream: true}))
}

// HasDS reports whether one of the zones gives a DS for child.
func (t *Table) HasDS(ctx context.Context, child wire.Name) bool {
	parent := t.Find(child, wire.TypeDS)
	if parent == nil {
		return false
	}
	r, err := parent.Resolve(ctx, parent.Views[merge.Secure] != nil, wire.NewQuery(child, wire.TypeDS, true))
	return err == nil && r.Reply.First(wire.Answer, wire.TypeDS) != nil
}
