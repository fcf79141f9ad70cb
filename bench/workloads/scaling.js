import { creating, editing, EDITS, loading, MANY_SHAPES, SHAPES, shapesAt } from './shapes.js'
import { scaled } from './support.js'

const TASKS = {
  create: (contender, shapes, scale, watch) => creating(contender, shapes, watch),
  load: (contender, shapes, scale, watch) => loading(contender, shapes, watch),
  edit: (contender, shapes, scale, watch) =>
    editing(contender, shapes, scaled(EDITS, scale), watch),
}

function growth(action, watch) {
  const unit = action === 'edit' ? 'edit' : 'shape'
  return {
    name: `scale/${action}${watch ? '-observed' : ''}`,
    title: `Cost per ${unit} at 100,000 against 10,000: ${action}${watch ? ', observed' : ''}`,
    needs: ['board'],
    only: ['y-jetstream', 'yjs'],
    byDefault: ['y-jetstream'],
    seconds: action === 'edit' ? 16 : 10,
    targets: { growth: { most: 1.5 } },
    prepare(contender, { scale }) {
      const [few, many] = [SHAPES, MANY_SHAPES].map((count) => shapesAt(scale, count))
      const [small, large] = [few, many].map((all) => TASKS[action](contender, all, scale, watch))
      return async (meter) => {
        await small(meter, '10,000')
        await large(meter, '100,000')
        meter.ratio('growth', '100,000', '10,000', unit === 'edit' ? 1 : few.length / many.length)
      }
    },
  }
}

export const workloads = [undefined, 'all'].flatMap((watch) =>
  Object.keys(TASKS).map((action) => growth(action, watch)),
)
