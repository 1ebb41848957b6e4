"""`emden lsp` as a client that is not ours sees it."""

import os
import sys
from collections.abc import AsyncIterator
from pathlib import Path

import pytest
import pytest_lsp
from lsprotocol import types

COMMAND = [os.environ["EMDEN"]] if "EMDEN" in os.environ else [sys.executable, "-m", "emden"]
TEXT = ".decl edge(a: number, b: number)\n.output edge\nedge(1, 2).\negde(2, 3).\n"


@pytest_lsp.fixture(config=pytest_lsp.ClientServerConfig(server_command=[*COMMAND, "lsp"]))
async def client(lsp_client: pytest_lsp.LanguageClient) -> AsyncIterator[None]:
    await lsp_client.initialize_session(types.InitializeParams(capabilities=pytest_lsp.client_capabilities("neovim")))
    yield
    await lsp_client.shutdown_session()


@pytest.mark.asyncio
async def test_a_mistake_is_shown_and_mended_and_a_relation_is_renamed(client, tmp_path: Path) -> None:
    uri = (tmp_path / "a graph.dl").as_uri()
    client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "datalog", 1, TEXT)))
    await client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    assert [found.range.start.line for found in client.diagnostics[uri]] == [3]

    change = types.TextDocumentContentChangeWholeDocument(TEXT.replace("egde", "edge"))
    version = types.VersionedTextDocumentIdentifier(version=2, uri=uri)
    client.text_document_did_change(types.DidChangeTextDocumentParams(version, [change]))
    await client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    assert not client.diagnostics[uri]

    document = types.TextDocumentIdentifier(uri)
    place = {"text_document": document, "position": types.Position(2, 2)}
    [definition] = await client.text_document_definition_async(types.DefinitionParams(**place))
    assert definition.range.start == types.Position(0, 6)
    hover = await client.text_document_hover_async(types.HoverParams(**place))
    assert ".decl edge(a: number, b: number)" in hover.contents.value
    completions = await client.text_document_completion_async(types.CompletionParams(**place))
    assert [item.label for item in completions] == ["edge"]
    [symbol] = await client.text_document_document_symbol_async(types.DocumentSymbolParams(document))
    assert symbol.name == "edge"
    renaming = await client.text_document_rename_async(types.RenameParams(**place, new_name="arc"))
    assert len(renaming.changes[uri]) == 4
