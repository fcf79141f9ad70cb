import type { Peer } from '../peer.js'
import { check, differences, nameOf, show, type Snapshot, targetsOf } from '../reading.js'
import { type FieldInfo, fieldsOf } from '../schema.js'
import type { Feature, World } from '../world.js'

const COLLECTIONS = ['refs', 'values', 'map', 'refMap']

const memberName = (field: FieldInfo, item, position) =>
  `${field.kind.endsWith('ap') ? `${position}:` : ''}${field.target && item ? nameOf(item) : item}`

function membersOf(object, field: FieldInfo): string[] {
  return Array.from(object[field.key].entries(), ([position, item]) =>
    memberName(field, item, position),
  )
}

/** What a peer knows of its objects from observers alone. */
class Shadow {
  readonly #copies = new Map()
  readonly #peer: Peer
  #treeChanged = false
  #last: Snapshot | undefined

  constructor(
    peer: Peer,
    readonly watchesTree: boolean,
  ) {
    this.#peer = peer
    this.#watch(peer.root)
    const { signal } = peer.closing
    if (watchesTree) peer.root.observeTreeChange(() => (this.#treeChanged = true), { signal })
  }

  check(objects: Set<object>, snapshot: Snapshot): void {
    const who = this.#peer.name
    const invariant = 'observers account for every change'
    for (const object of objects) {
      check(
        this.#copies.has(object),
        invariant,
        () => `on ${who}, nothing announced ${object.label}`,
      )
    }
    for (const [object, copy] of this.#copies) {
      const fields = fieldsOf(object)
      const values = objects.has(object)
        ? snapshot.get(nameOf(object))!.values
        : fields.map((field) => show(object, field))
      const expect = (heard, actual, what) =>
        heard === actual ||
        check(
          false,
          invariant,
          () => `on ${who}, ${object.label}.${what} is ${actual}, but observers have ${heard}`,
        )
      expect(copy.scope === null, object.scope === null, 'scope === null')
      fields.forEach((field, at) => {
        expect(copy.values[at], values[at], field.key)
        if (values[at] === copy.checked[at] && !copy.stirred.has(field)) return
        if (values[at] !== copy.checked[at])
          expect(copy.queued, true, `${field.key}'s having changed`)
        if (copy.members[at])
          expect(copy.members[at].sort().join(), membersOf(object, field).sort().join(), field.key)
      })
      copy.checked = values
      copy.queued = false
      copy.stirred.clear()
    }
    if (this.watchesTree && this.#last && !this.#treeChanged) {
      const missed = differences(snapshot, this.#last)
      check(
        missed.length === 0,
        invariant,
        () => `on ${who}, the tree's observer missed that ${missed}`,
      )
    }
    this.#last = snapshot
    this.#treeChanged = false
  }

  #watch(object): void {
    if (this.#copies.has(object)) return
    const fields = fieldsOf(object)
    const values = fields.map((field) => show(object, field))
    const copy = {
      scope: object.scope,
      values,
      checked: [...values],
      members: [],
      stirred: new Set(),
      queued: false,
    }
    this.#copies.set(object, copy)
    object.observeAttach((scope) => (copy.scope = scope))
    object.observeDetach(() => (copy.scope = null))
    object.observeChange(() => (copy.queued = true))
    fields.forEach((field, at) => {
      const follow = () =>
        field.target && targetsOf(object, field).forEach((child) => this.#watch(child))
      object.observeChangeImmediately(field.key, () => {
        copy.values[at] = show(object, field)
        follow()
      })
      follow()
      if (!COLLECTIONS.includes(field.kind)) return
      const members = (copy.members[at] = membersOf(object, field))
      object.observeCollectionAdd(field.key, (item, position) => {
        copy.stirred.add(field)
        members.push(memberName(field, item, position))
      })
      object.observeCollectionRemove(field.key, (item, position) => {
        copy.stirred.add(field)
        const name = memberName(field, item, position)
        if (members.includes(name)) members.splice(members.indexOf(name), 1)
        else members.push(`a removal of the absent ${name}`)
      })
    })
  }
}

export function observers(world: World): Feature {
  const shadows = new Map<Peer, Shadow>()
  // One tree observer anywhere changes how every scope in the process reports changes.
  const watchesTree = world.random.chance(0.5)
  return {
    outcomes: ['edited in an observer'],
    steps: {
      /** The edit is made in a later step, while an update from the server is being handled. */
      editInObserver(turn) {
        const cancel = turn.peer.scope.onRemoteSync.listen(() => {
          cancel()
          if (turn.edit()) world.count('edited in an observer')
        })
      },
    },
    join: (peer) => peer.traits.lazy || shadows.set(peer, new Shadow(peer, watchesTree)),
    afterStep: (peer, { objects, snapshot }) => shadows.get(peer)!.check(objects, snapshot),
  }
}
