import { Presence, UndoManager, type Scope } from 'y-jetstream'
import { persist, type Persistence } from 'y-jetstream/indexeddb'
import { readExcalidraw } from './excalidraw.js'
import { boundsOf, centreOf } from './geometry.js'
import { type Board, Camera, type Item, Line, type Point, presenceFields, View } from './models.js'

/** A presence state is sent whole with each move of the cursor, so it should stay small. */
const MOST_SHARED_SELECTION = 50
const ZOOM = { min: 0.05, max: 8 }

/** One window's hold on a board, and the commands of its keys and buttons. */
export class Editor {
  readonly board: Board
  readonly view = new View()
  readonly camera = new Camera()
  readonly local: Persistence
  readonly presence: Presence<typeof presenceFields>
  readonly history: UndoManager
  readonly #closing = new AbortController()

  constructor(readonly scope: Scope<Board>) {
    this.board = scope.root
    this.local = persist(scope, { database: 'whiteboard' })
    this.presence = new Presence(scope, presenceFields)
    this.history = new UndoManager(scope)

    const { view, presence } = this
    const options = { signal: this.#closing.signal }
    const share = () => presence.set({ selection: view.selection.slice(0, MOST_SHARED_SELECTION) })
    view.observeChange('selection', share, options)
    this.board.observeChange('items', () => this.#forgetRemoved(), options)
    scope.onError.listen((error) => (view.message = error.message), options)
  }

  close(): void {
    this.#closing.abort()
    this.presence.close()
    this.history.close()
    void this.local.close()
  }

  select(items: readonly Item[]): void {
    this.view.set({ selection: items, editing: null })
  }

  /** One change set is one update for peers, and one step to undo. */
  #changeSelection(change: (selected: Set<Item>) => void): void {
    this.scope.createAtomicChangeSet(() => change(new Set(this.view.selection)))
  }

  removeSelection(): void {
    this.#changeSelection((selected) => {
      const isBound = (item: Item) =>
        item instanceof Line && [item.from, item.to].some((end) => end && selected.has(end))
      const { items } = this.board
      items.replace(items.filter((item) => !selected.has(item) && !isBound(item)))
    })
  }

  restack(place: 'front' | 'back'): void {
    this.#changeSelection((selected) => {
      const { items } = this.board
      const moved = items.filter((item) => selected.has(item))
      // Adding a member to a list again moves it.
      items.insert(place === 'front' ? items.length : 0, ...moved)
    })
  }

  paint(fill: string): void {
    this.view.fill = fill
    this.#changeSelection((selected) => selected.forEach((item) => (item.fill = fill)))
  }

  nudge(dx: number, dy: number): void {
    this.#changeSelection((selected) =>
      selected.forEach((item) => item.set({ x: item.x + dx, y: item.y + dy })),
    )
  }

  /** Adds a drawing below whatever is on the board. */
  async open(file: File): Promise<void> {
    try {
      const json = await file.text()
      const used = this.board.items.length > 0 ? boundsOf(this.board.items) : null
      const corner: Point = used ? [used.x, used.y + used.height + 120] : [0, 0]
      const { items, skipped } = readExcalidraw(json, corner)
      this.scope.createAtomicChangeSet(() => items.forEach((item) => this.board.items.push(item)))
      this.fit(items)
      const rest = skipped > 0 ? ` Left out ${skipped} that this board cannot draw.` : ''
      const count = items.length === 1 ? '1 element' : `${items.length} elements`
      this.view.message = `Added ${count} from ${file.name}.${rest}`
    } catch (error) {
      this.view.message = `${file.name} ${(error as Error).message}.`
    }
  }

  toBoard({ clientX, clientY }: { clientX: number; clientY: number }): Point {
    const { x, y, zoom } = this.camera
    return [(clientX - x) / zoom, (clientY - y) / zoom]
  }

  /** Keeps one point of the window still. */
  zoomBy(factor: number, at = { clientX: innerWidth / 2, clientY: innerHeight / 2 }): void {
    const [x, y] = this.toBoard(at)
    const zoom = Math.min(Math.max(this.camera.zoom * factor, ZOOM.min), ZOOM.max)
    this.camera.set({ zoom, x: at.clientX - x * zoom, y: at.clientY - y * zoom })
  }

  fit(items: readonly Item[] = this.board.items): void {
    if (items.length === 0) return
    const box = boundsOf(items)
    const [x, y] = centreOf(box)
    const width = innerWidth - (document.querySelector('.fragments[open]')?.clientWidth ?? 0)
    const fitting = Math.min((width - 80) / box.width, (innerHeight - 180) / box.height)
    const zoom = Math.min(Math.max(fitting, ZOOM.min), 1)
    this.camera.set({ zoom, x: width / 2 - x * zoom, y: innerHeight / 2 - y * zoom })
  }

  #forgetRemoved(): void {
    const { view } = this
    const present = new Set(this.board.items)
    view.selection.replace(view.selection.filter((item) => present.has(item)))
    if (view.editing && !present.has(view.editing)) view.editing = null
  }
}
