import { check, nameOf, reachable, targetsOf } from '../reading.js'
import { fieldsOf } from '../schema.js'
import type { Turn } from '../turn.js'
import type { Feature, World } from '../world.js'
import { MAP_KEYS } from './values.js'

/** Objects that any peer may make, with the same uuid. */
const WELL_KNOWN = {
  Card: ['aaaaaaaa-0000-4000-8000-000000000001', 'bbbbbbbb-0000-4000-8000-000000000002'],
  Folder: ['cccccccc-0000-4000-8000-000000000003'],
}

export function create(turn: Turn, className: string, init = {}) {
  const { cardClasses, Folder } = turn.peer.traits.schema
  const Class =
    className === 'Folder' ? Folder : init.uuid ? cardClasses[0] : turn.random.pick(cardClasses)
  const object = new Class({ label: turn.label(Class.name.toLowerCase()), ...init })
  turn.world.ledger.creations.push(turn.entry(object))
  turn.peer.kept.add(object)
  return object
}

function noteRemoval(turn: Turn, child): void {
  turn.world.ledger.removals.push(turn.entry(child))
  turn.peer.kept.add(child)
}

export function notePlacement(turn: Turn, object, field, child): void {
  const entry = { ...turn.entry(object, field), object: nameOf(child), owner: nameOf(object) }
  if (field.owned) turn.world.ledger.placements.push({ ...entry, single: field.kind === 'ref' })
}

function link(turn: Turn, { object, field, path }, child): void {
  const { random } = turn
  const held = object[field.key]
  notePlacement(turn, object, field, child)
  if (field.kind === 'ref') {
    if (field.owned && held) noteRemoval(turn, held)
    turn.note(`${path} = ${child.label}`)
    object[field.key] = child
  } else if (field.kind === 'refMap') {
    const key = random.pick(MAP_KEYS)
    turn.note(`${path}[${key}] = ${child.label}`)
    held.set(key, child)
  } else {
    const index = random.below(held.length + 1)
    turn.note(`${path}.insert(${index}, ${child.label})`)
    held.insert(index, child)
  }
  const isLinked = targetsOf(object, field).includes(child)
  check(isLinked, 'an edit reads back at once', () => `${path} lacks ${child.label}`)
}

function linkExisting(turn: Turn, fits) {
  const picked = turn.pickField((field) => field.target && fits(field))
  const Class = picked && turn.peer.traits.schema[picked.field.target]
  const child = picked && turn.pickObject((object) => object instanceof Class)
  return child ? link(turn, picked, child) : false
}

function pickFilled(turn: Turn, fits) {
  const filled = (object) => fieldsOf(object).filter((field) => allows(object, field))
  const allows = (object, field) =>
    field.target && fits(field) && targetsOf(object, field).length > 0
  const object = turn.pickObject((candidate) => filled(candidate).length > 0)
  if (!object) return undefined
  const field = turn.random.pick(filled(object))
  return { object, field, path: `${object.label}.${field.key}` }
}

/** References, lists and maps of models: making, moving, sharing and removing objects. */
export const links = (world: World): Feature => ({
  outcomes: ['threw ownership-cycle'],
  weights: { create: 3, move: 3, moveFolder: 2 },
  edits: {
    create(turn) {
      const isOwned = turn.random.chance(0.85)
      const picked = turn.pickField((field) => field.target && !!field.owned === isOwned)!
      link(turn, picked, create(turn, picked.field.target))
    },
    createWithContent(turn) {
      const picked = turn.pickField(({ target, owned }) => owned && target === 'Card')!
      const price = world.options.guards && turn.random.chance(0.3) ? turn.token() : undefined
      if (price) turn.peer.noteProposal()
      const content = { price, notes: turn.character(), tags: [turn.token()] }
      link(turn, picked, create(turn, 'Card', content))
    },
    createWithUuid(turn) {
      const picked = turn.pickField(({ owned }) => owned)!
      const uuid = turn.random.pick(WELL_KNOWN[picked.field.target])
      if (turn.peer.scope.getObjectById(uuid)) return false
      const isFirst = !world.ledger.creations.some(({ object }) =>
        object.endsWith(uuid.slice(0, 8)),
      )
      const child = create(turn, picked.field.target, { uuid, label: `known_${uuid[0]}` })
      // It may take the place of a removed object, guarded fields and all.
      if (!isFirst) world.ledger.overwritten.add(nameOf(child))
      turn.peer.noteProposal()
      link(turn, picked, child)
    },
    move: (turn) => linkExisting(turn, ({ owned }) => owned),
    moveFolder: (turn) => linkExisting(turn, ({ owned, target }) => owned && target === 'Folder'),
    /** Between the same two folders on every peer, so that merges make cycles. */
    nestDefaults(turn) {
      const labels = turn.random.chance(0.5) ? ['todo', 'done'] : ['done', 'todo']
      const [object, child] = labels.map((name) => turn.pickObject(({ label }) => label === name))
      if (!object || !child) return false
      const field = fieldsOf(object).find(({ key }) => key === 'folders')
      link(turn, { object, field, path: `${object.label}.folders` }, child)
    },
    share: (turn) => linkExisting(turn, ({ owned }) => !owned),
    reorder(turn) {
      const picked = pickFilled(turn, ({ kind }) => kind === 'refs')
      const list = picked?.object[picked.field.key]
      if (!(list?.length > 1)) return false
      const [from, to] = [turn.random.below(list.length), turn.random.below(list.length)]
      for (const child of list) notePlacement(turn, picked.object, picked.field, child)
      turn.note(from === to ? `reverse ${picked.path}` : `${picked.path}.move(${from}, ${to})`)
      if (from === to) list.replace(list.toReversed())
      else list.move(from, to)
    },
    remove(turn) {
      const picked = pickFilled(turn, () => true)
      if (!picked) return false
      const { object, field, path } = picked
      const held = object[field.key]
      const child = turn.random.pickByName(targetsOf(object, field), ({ label }) => label)
      turn.entry(object, field)
      if (field.owned) noteRemoval(turn, child)
      turn.note(`take ${child.label} out of ${path}`)
      if (field.kind === 'ref') object[field.key] = null
      else if (field.kind === 'refs') held.remove(child)
      else held.delete([...held].find(([, target]) => target === child)[0])
    },
    detach(turn) {
      const child = turn.pickObject((object) => object !== turn.peer.root)
      if (!child) return false
      noteRemoval(turn, child)
      if (world.options.guards) turn.peer.noteProposal()
      turn.note(`${child.label}.detach()`)
      child.detach()
      check(!child.scope, 'an edit reads back at once', () => `${child.label} is still attached`)
    },
    reattach(turn) {
      const picked = turn.pickField(({ target }) => target)!
      const Class = turn.peer.traits.schema[picked.field.target]
      const child = turn.pickKept((object) => object instanceof Class && !object.scope)
      if (!child) return false
      // An object whose creation was taken back is made anew, with all that it shows.
      for (const object of reachable(child)) {
        const made = world.ledger.creations.filter((entry) => entry.object === nameOf(object))
        if (made.every(({ fate }) => fate.outcome === 'completed') && made.length < 2) continue
        world.ledger.overwritten.add(nameOf(object))
        turn.peer.noteProposal()
      }
      link(turn, picked, child)
    },
    /** A constructor takes an object from its owner, so the two halves belong in one set. */
    wrap(turn) {
      const picked = turn.pickField(({ owned, target }) => owned && target === 'Folder')!
      const card = turn.pickObject((object) => object instanceof turn.peer.traits.schema.Card)
      if (!card || !turn.grouped) return false
      turn.note(`a new folder takes ${card.label}`)
      const folder = create(turn, 'Folder', { cards: [card] })
      notePlacement(turn, folder, { name: 'cards', owned: true }, card)
      link(turn, picked, folder)
    },
  },
})
