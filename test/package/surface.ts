import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'

const isDeclaration = (node) =>
  ts.isClassDeclaration(node) ||
  ts.isInterfaceDeclaration(node) ||
  ts.isTypeAliasDeclaration(node) ||
  ts.isFunctionDeclaration(node) ||
  ts.isVariableDeclaration(node)

/** The exports of each entry point of an installed package, then every declaration that they reach. */
export function describeSurface(folder) {
  const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const entries = Object.entries(exports)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([name, file]) => [
      `y-jetstream${name.slice(1)}`,
      join(folder, file.replace(/js$/, 'd.ts')),
    ])
    .sort()
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, types: [] },
  )
  const checker = program.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })
  const resolved = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

  const reached = new Set()
  const reach = (symbol) => {
    for (const node of resolved(symbol).declarations ?? []) {
      const isOurs = node.getSourceFile().fileName.startsWith(join(folder, 'dist'))
      if (isOurs && isDeclaration(node)) reached.add(node)
    }
  }
  const lists = entries.map(([name, file]) => {
    const symbols = checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(file)),
    )
    symbols.forEach(reach)
    const isType = (symbol) =>
      !(resolved(symbol).flags & ts.SymbolFlags.Value) ||
      ts.isTypeOnlyImportOrExportDeclaration(symbol.declarations[0])
    const names = symbols.map((symbol) => `  ${isType(symbol) ? 'type ' : ''}${symbol.name}`)
    return [name, ...names.sort()].join('\n')
  })
  const visit = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
    if (symbol) reach(symbol)
    ts.forEachChild(node, visit)
  }
  for (const node of reached) visit(node)

  const declarations = [...reached]
    .map((node) => ({
      name: node.name.text,
      text: printer
        .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
        .replace(/^(export )?(declare )?/, ''),
    }))
    .sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)))
  return `${[...lists, ...declarations.map(({ text }) => text)].join('\n\n')}\n`
}
