import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

// Reads the drawings of github.com/excalidraw/excalidraw-libraries, by that project's contributors
// (MIT), from `<data folder>/drawings/<name>.excalidrawlib`.

const EXTENSION = '.excalidrawlib'

export interface SourceBinding {
  readonly elementId: string
  readonly focus: number
  readonly gap: number
}

/** An element as the file has it, less its nulls. Ids are unique within one figure only. */
export interface SourceElement {
  readonly id: string
  readonly type: string
  readonly startBinding?: SourceBinding
  readonly endBinding?: SourceBinding
  readonly containerId?: string
  readonly boundElements?: readonly { readonly id: string; readonly type: string }[]
  /** Version 1's form of `boundElements`. */
  readonly boundElementIds?: readonly string[]
  readonly [key: string]: unknown
}

export interface SourceFigure {
  readonly name: string
  readonly elements: readonly SourceElement[]
}

export interface SourceDrawing {
  readonly name: string
  readonly version: number
  readonly figures: readonly SourceFigure[]
}

interface LibraryFile {
  readonly version: number
  readonly libraryItems?: readonly SourceFigure[]
  readonly library?: readonly SourceElement[][]
}

/** A key that is null and one that is absent mean the same in these files. */
export function withoutNulls(_key: string, value: unknown): unknown {
  return value ?? undefined
}

export function drawingNames(dataFolder: string): string[] {
  return readdirSync(join(dataFolder, 'drawings'))
    .filter((file) => file.endsWith(EXTENSION))
    .map((file) => file.slice(0, -EXTENSION.length))
    .sort()
}

export function readDrawing(dataFolder: string, name: string): SourceDrawing {
  const text = readFileSync(join(dataFolder, 'drawings', name + EXTENSION), 'utf8')
  const { version, libraryItems, library = [] } = JSON.parse(text, withoutNulls) as LibraryFile
  const figures =
    libraryItems?.map((item) => ({ name: item.name ?? '', elements: item.elements })) ??
    library.map((elements) => ({ name: '', elements }))
  return { name, version, figures }
}
