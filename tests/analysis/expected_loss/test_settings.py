from gbst_core.analysis.expected_loss.settings import Settings


def test_settings_stored_without_a_rule_for_defaults_keep_them_all():
    saved = Settings().to_dict()
    assert Settings.from_dict(saved) == Settings()
    del saved["defaults_without_balance"]
    assert Settings.from_dict(saved).defaults_without_balance == "owed"
