import pytest

from tests.support.service import Service


@pytest.mark.slow
def test_the_openapi_page_loads_nothing_from_elsewhere_and_can_grade(page, bubblewrap):
    with Service("--sandbox-type", "bubblewrap", "--sandbox-workers", 1) as service:
        page.goto(f"{service.url}/docs")
        page.get_by_text("/v1/grade", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        shown = page.locator(".live-responses-table .highlight-code").inner_text()
    assert shown.count('"outcome": "correct"') == 2
